"""The size of a game at each step of its conversion."""

from dataclasses import dataclass

from openspiel_hsvi.adapters.conversion import Conversion
from openspiel_hsvi.algorithms.hsvi.solver import require_options
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.models.tree_fog import TreeFOG
from openspiel_hsvi.occupancy.tree_graph import TreeGraph


@dataclass(frozen=True, kw_only=True)
class Inspection:
    game: str
    information: str  # where the keys of the information states come from
    histories: int  # of the turn-based form
    information_states: tuple[int, ...]  # for each player
    sequences: tuple[int, ...]
    public_states: int | None  # in which the game goes on; None if it cannot be timed
    moves_per_stage: int
    stages_before_merging: int
    stages_after_merging: int


def inspect_game(
    game: str, restore_recall: bool, moves_per_stage: int, max_histories: int
) -> Inspection:
    require_options(moves_per_stage)
    budget = Budget()
    with budget.running():
        conversion = Conversion(game, restore_recall, max_histories)
        tree = conversion.walk(budget)
        form, _ = tree.sequence_form()
        graph = TreeGraph(form, moves_per_stage, budget)
        try:
            public_states = TreeFOG(tree, conversion.name).num_public_states
        except InputError:
            public_states = None
    return Inspection(
        game=conversion.name,
        information=conversion.information.description,
        histories=tree.num_nodes,
        information_states=tuple(treeplex.num_states for treeplex in form.treeplexes),
        sequences=tuple(treeplex.num_sequences for treeplex in form.treeplexes),
        public_states=public_states,
        moves_per_stage=moves_per_stage,
        stages_before_merging=graph.num_unmerged(),
        stages_after_merging=len(graph),
    )
