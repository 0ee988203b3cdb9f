"""Certified solutions of two-player zero-sum OpenSpiel games by heuristic search value iteration.

The names in `__all__` are the public interface. The modules behind them may change. Importing the
package registers the `hsvi_*` games with OpenSpiel.
"""

import importlib
from typing import TYPE_CHECKING, Any

from openspiel_hsvi.adapters.registry import register_games as _register_games
from openspiel_hsvi.errors import InputError, SolverError

if TYPE_CHECKING:
    from openspiel_hsvi.adapters.factoring.protocol import Factoring, Move
    from openspiel_hsvi.adapters.policies.beliefs import BeliefValue
    from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
    from openspiel_hsvi.adapters.policies.mixture import Mixture
    from openspiel_hsvi.adapters.policies.tensor import TensorPolicy
    from openspiel_hsvi.adapters.walking.full_recall import with_full_recall
    from openspiel_hsvi.algorithms.cfr.solvers import (
        CFRPlusSolver,
        CFRSolver,
        DCFRPlusSolver,
        DCFRSolver,
        PCFRPlusSolver,
        PDCFRPlusSolver,
    )
    from openspiel_hsvi.algorithms.convex.method import canonical_form
    from openspiel_hsvi.algorithms.convex.policy import ConvexPolicy
    from openspiel_hsvi.algorithms.hsvi.solver import HSVISolver
    from openspiel_hsvi.algorithms.result import Progress, Result
    from openspiel_hsvi.algorithms.saving.policies import load_policy
    from openspiel_hsvi.algorithms.solve import solve
    from openspiel_hsvi.domains.planning import mdp_game, path_planning
    from openspiel_hsvi.domains.pursuit_evasion import pursuit_evasion
    from openspiel_hsvi.evaluation.cross_check import CheckRow, CrossCheck, cross_check
    from openspiel_hsvi.evaluation.experiments.compare import compare
    from openspiel_hsvi.evaluation.experiments.records import RunRecord
    from openspiel_hsvi.evaluation.factoring_check import FactoringCheck, check_factoring
    from openspiel_hsvi.evaluation.matches import Match
    from openspiel_hsvi.evaluation.plots.board import plot_board
    from openspiel_hsvi.evaluation.plots.curves import (
        plot_bounds,
        plot_exploitability,
        plot_time_by_horizon,
    )
    from openspiel_hsvi.evaluation.plots.ranges import plot_range
    from openspiel_hsvi.evaluation.plots.strategy import plot_strategy
    from openspiel_hsvi.evaluation.responses import (
        BestResponse,
        Evaluation,
        best_response,
        evaluate,
        exploitability,
        nash_conv,
    )
    from openspiel_hsvi.evaluation.sequence_game import SequenceFormGame
    from openspiel_hsvi.formats.model_files import read_model, write_model
    from openspiel_hsvi.models.convex import ConvexEdge, ConvexGame, ConvexNode, Polyhedron
    from openspiel_hsvi.models.fog import FOG, History, PublicState, Transition
    from openspiel_hsvi.models.one_sided import OneSidedPOSG
    from openspiel_hsvi.models.pomdp import POMDP
    from openspiel_hsvi.models.posg import POSG
    from openspiel_hsvi.occupancy.state import OccupancyState
    from openspiel_hsvi.problems.forms import to_fog, to_openspiel, to_posg
    from openspiel_hsvi.problems.outcome_uncertainty import with_outcome_uncertainty

__version__ = "0.2.0"

__all__ = [
    "FOG",
    "POMDP",
    "POSG",
    "BeliefValue",
    "BestResponse",
    "CFRPlusSolver",
    "CFRSolver",
    "CertifiedPolicy",
    "CheckRow",
    "ConvexEdge",
    "ConvexGame",
    "ConvexNode",
    "ConvexPolicy",
    "CrossCheck",
    "DCFRPlusSolver",
    "DCFRSolver",
    "Evaluation",
    "Factoring",
    "FactoringCheck",
    "HSVISolver",
    "History",
    "InputError",
    "Match",
    "Mixture",
    "Move",
    "OccupancyState",
    "OneSidedPOSG",
    "PCFRPlusSolver",
    "PDCFRPlusSolver",
    "Polyhedron",
    "Progress",
    "PublicState",
    "Result",
    "RunRecord",
    "SequenceFormGame",
    "SolverError",
    "TensorPolicy",
    "Transition",
    "best_response",
    "canonical_form",
    "check_factoring",
    "compare",
    "cross_check",
    "evaluate",
    "exploitability",
    "load_policy",
    "mdp_game",
    "nash_conv",
    "path_planning",
    "plot_board",
    "plot_bounds",
    "plot_exploitability",
    "plot_range",
    "plot_strategy",
    "plot_time_by_horizon",
    "pursuit_evasion",
    "read_model",
    "solve",
    "to_fog",
    "to_openspiel",
    "to_posg",
    "with_full_recall",
    "with_outcome_uncertainty",
    "write_model",
]

# Each is imported at its first use, since NumPy, SciPy and numba take a second to load.
_MODULES = {
    "adapters.factoring.protocol": ("Factoring", "Move"),
    "problems.forms": ("to_fog", "to_openspiel", "to_posg"),
    "adapters.walking.full_recall": ("with_full_recall",),
    "problems.outcome_uncertainty": ("with_outcome_uncertainty",),
    "adapters.policies.beliefs": ("BeliefValue",),
    "adapters.policies.certified": ("CertifiedPolicy",),
    "adapters.policies.mixture": ("Mixture",),
    "adapters.policies.tensor": ("TensorPolicy",),
    "algorithms.cfr.solvers": (
        "CFRPlusSolver",
        "CFRSolver",
        "DCFRSolver",
        "DCFRPlusSolver",
        "PCFRPlusSolver",
        "PDCFRPlusSolver",
    ),
    "algorithms.convex.method": ("canonical_form",),
    "algorithms.convex.policy": ("ConvexPolicy",),
    "algorithms.hsvi.solver": ("HSVISolver",),
    "algorithms.result": ("Progress", "Result"),
    "algorithms.saving.policies": ("load_policy",),
    "algorithms.solve": ("solve",),
    "domains.planning": ("mdp_game", "path_planning"),
    "domains.pursuit_evasion": ("pursuit_evasion",),
    "evaluation.cross_check": ("CheckRow", "CrossCheck", "cross_check"),
    "evaluation.experiments.compare": ("compare",),
    "evaluation.experiments.records": ("RunRecord",),
    "evaluation.factoring_check": ("FactoringCheck", "check_factoring"),
    "evaluation.matches": ("Match",),
    "evaluation.plots.board": ("plot_board",),
    "evaluation.plots.curves": ("plot_bounds", "plot_exploitability", "plot_time_by_horizon"),
    "evaluation.plots.ranges": ("plot_range",),
    "evaluation.plots.strategy": ("plot_strategy",),
    "evaluation.responses": (
        "BestResponse",
        "Evaluation",
        "best_response",
        "evaluate",
        "exploitability",
        "nash_conv",
    ),
    "evaluation.sequence_game": ("SequenceFormGame",),
    "formats.model_files": ("read_model", "write_model"),
    "models.convex": ("ConvexEdge", "ConvexGame", "ConvexNode", "Polyhedron"),
    "models.fog": ("FOG", "History", "PublicState", "Transition"),
    "models.one_sided": ("OneSidedPOSG",),
    "models.pomdp": ("POMDP",),
    "models.posg": ("POSG",),
    "occupancy.state": ("OccupancyState",),
}

_register_games()


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
