# The public names. Type checkers read them here, and so does `lazy_loader`.

from .adapters.factoring.protocol import Factoring as Factoring, Move as Move
from .adapters.walking.full_recall import with_full_recall as with_full_recall
from .algorithms.cfr.solvers import (
    CFRPlusSolver as CFRPlusSolver,
    CFRSolver as CFRSolver,
    DCFRPlusSolver as DCFRPlusSolver,
    DCFRSolver as DCFRSolver,
    PCFRPlusSolver as PCFRPlusSolver,
    PDCFRPlusSolver as PDCFRPlusSolver,
)
from .algorithms.convex.convex_lp import canonical_form as canonical_form
from .algorithms.hsvi.solver import HSVISolver as HSVISolver
from .algorithms.result import Progress as Progress, Result as Result
from .algorithms.rule import Rule as Rule
from .algorithms.solve import solve as solve
from .evaluation.cross_check import (
    CheckRow as CheckRow,
    CrossCheck as CrossCheck,
    cross_check as cross_check,
)
from .evaluation.factoring_check import (
    FactoringCheck as FactoringCheck,
    check_factoring as check_factoring,
)
from .evaluation.matches import Match as Match
from .evaluation.records import RunRecord as RunRecord
from .evaluation.responses import (
    BestResponse as BestResponse,
    Evaluation as Evaluation,
    best_response as best_response,
    evaluate as evaluate,
    exploitability as exploitability,
    nash_conv as nash_conv,
)
from .experiments.compare import compare as compare
from .formats.game_files import read_model as read_model, write_model as write_model
from .games.planning import mdp_game as mdp_game, path_planning as path_planning
from .games.poker.holdem import holdem as holdem
from .games.poker.plot import plot_range as plot_range
from .games.pursuit_evasion import pursuit_evasion as pursuit_evasion
from .games.scotland_yard.plot import plot_board as plot_board
from .models.convex import (
    ConvexEdge as ConvexEdge,
    ConvexGame as ConvexGame,
    ConvexNode as ConvexNode,
    Polyhedron as Polyhedron,
)
from .models.fog import (
    FOG as FOG,
    History as History,
    PublicState as PublicState,
    Transition as Transition,
)
from .models.one_sided import OneSidedPOSG as OneSidedPOSG
from .models.pomdp import POMDP as POMDP
from .models.posg import POSG as POSG
from .occupancy.state import OccupancyState as OccupancyState
from .plots.exploitability import plot_exploitability as plot_exploitability
from .plots.horizons import plot_time_by_horizon as plot_time_by_horizon
from .plots.policy_table import plot_strategy as plot_strategy
from .plots.results import plot_bounds as plot_bounds
from .policies.beliefs import BeliefValue as BeliefValue
from .policies.certified import CertifiedPolicy as CertifiedPolicy
from .policies.convex import ConvexPolicy as ConvexPolicy
from .policies.files.loading import load_policy as load_policy
from .policies.users.mixture import Mixture as Mixture
from .policies.users.recurrent import RecurrentPolicy as RecurrentPolicy
from .policies.users.tensor import TensorPolicy as TensorPolicy
from .problems.converting import to_fog as to_fog, to_openspiel as to_openspiel, to_posg as to_posg
from .problems.outcome_uncertainty import with_outcome_uncertainty as with_outcome_uncertainty
from .problems.sequence_game import SequenceFormGame as SequenceFormGame
from .runtime.errors import InputError as InputError, SolverError as SolverError
from .sequence_form.player_treeplex import PlayerTreeplex as PlayerTreeplex

__version__: str
