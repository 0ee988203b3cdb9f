"""The size of a game at each step of its conversion."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from openspiel_hsvi.adapters.chance import subgame_at
from openspiel_hsvi.adapters.walking.tree_builder import Forgetful
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError, TooLarge
from openspiel_hsvi.models.kinds import kind_name
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.occupancy.from_model.catalogue import Catalogue
from openspiel_hsvi.occupancy.from_model.graph import MAX_OUTCOMES
from openspiel_hsvi.occupancy.from_tree.graph import TreeGraph
from openspiel_hsvi.problems.model import ModelProblem
from openspiel_hsvi.problems.opening import with_factoring
from openspiel_hsvi.problems.phantom import sizes_of
from openspiel_hsvi.problems.problem import GameProblem, Problem
from openspiel_hsvi.problems.tree import TreeProblem
from openspiel_hsvi.sequence_form.form import REGRETS, RESPONSES, Room

_MAX_STEPS = 10


class Options(NamedTuple):
    moves_per_stage: int
    may_factor: bool  # whether a tree that is too large may take its built-in factoring
    memory_limit: float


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


@dataclass(frozen=True, kw_only=True)
class FactoredInspection:
    game: str
    factoring: str
    information_states: tuple[int, ...]  # for each player
    sequences: tuple[int, ...]
    gigabytes_to_evaluate: float  # about, and beside the public tree
    gigabytes_for_cfr: float


@dataclass(frozen=True, kw_only=True)
class PhantomInspection(FactoredInspection):
    remark: str  # on which game it is, or empty


@dataclass(frozen=True, kw_only=True)
class ModelInspection:
    game: str
    states: int
    actions: tuple[int, ...]  # for each player
    observations: tuple[int, ...]
    discount: float
    horizon: int | None
    # For each early step: its distinct public states, and each player's most classes in one.
    steps: tuple[tuple[int, int, int], ...]


@dataclass(frozen=True, kw_only=True)
class OneSidedInspection:
    game: str
    kind: str
    states: int
    partitions: int
    actions: tuple[int, ...]  # for each player
    observations: int  # of player 0
    transitions: int
    discount: float
    horizon: int | None


def inspect(
    problem: Problem, options: Options
) -> Inspection | FactoredInspection | ModelInspection | OneSidedInspection:
    return _INSPECTIONS[problem.kind](problem, options)


def _of_game(problem: TreeProblem, options: Options) -> Inspection | FactoredInspection:
    """A tree that is too large for the walk may have a built-in factoring."""
    if not options.may_factor:
        return _of_tree(problem, options)
    factored = None
    with contextlib.suppress(InputError):
        factored = with_factoring(problem, "built-in")
    if factored is None:
        return _of_tree(problem, options)
    if not subgame_at(problem.game.new_initial_state()):  # Even to list its deals takes long.
        refusals = (TooLarge, Forgetful) if factored.kind == "phantom" else (TooLarge,)
        with contextlib.suppress(*refusals):
            return _of_tree(problem, options)
    return _INSPECTIONS[factored.kind](factored, options)


def _of_phantom(problem: GameProblem, options: Options) -> PhantomInspection:
    """Nothing large is allocated, so no memory limit applies."""
    sizes = sizes_of(problem.walker, Budget())
    graphs = [views.graph for views in sizes.whole.views]
    return PhantomInspection(
        game=problem.name,
        remark=problem.remark,
        factoring=str(problem.factoring),
        information_states=tuple(int(graphs[p].states_below[p, 0]) for p in (0, 1)),
        sequences=tuple(sizes.whole.sizes),
        gigabytes_to_evaluate=sizes.bytes_for(RESPONSES) / 1e9,
        gigabytes_for_cfr=sizes.bytes_for(REGRETS) / 1e9,
    )


def _of_factored(problem: GameProblem, options: Options) -> FactoredInspection:
    room = Room(problem.name, RESPONSES, Budget(), options.memory_limit)
    form = problem.fastest_sequences(room).form
    states = tuple(treeplex.num_states for treeplex in form.treeplexes)
    sequences = tuple(treeplex.num_sequences for treeplex in form.treeplexes)
    responses, regrets = (
        need.bytes_for(sum(sequences), sum(states)) / 1e9 for need in (RESPONSES, REGRETS)
    )
    return FactoredInspection(
        game=problem.name,
        factoring=str(problem.factoring),
        information_states=states,
        sequences=sequences,
        gigabytes_to_evaluate=responses,
        gigabytes_for_cfr=regrets,
    )


def _of_tree(problem: TreeProblem, options: Options) -> Inspection:
    budget, moves_per_stage = Budget(), options.moves_per_stage
    with budget.running():
        tree = problem.walker.walk(budget)
        form, _ = tree.sequence_form()
        graph = TreeGraph(form, moves_per_stage, budget)
        try:
            public_states = problem.fog().num_public_states
        except InputError:
            public_states = None
    return Inspection(
        game=problem.name,
        information=problem.walker.information.description,
        histories=tree.num_nodes,
        information_states=tuple(treeplex.num_states for treeplex in form.treeplexes),
        sequences=tuple(treeplex.num_sequences for treeplex in form.treeplexes),
        public_states=public_states,
        moves_per_stage=moves_per_stage,
        stages_before_merging=graph.num_unmerged(),
        stages_after_merging=len(graph),
    )


def _of_model(problem: ModelProblem, options: Options) -> ModelInspection:
    """Follows the steps for as long as they are small enough to be searched exactly."""
    name, game = problem.name, problem.dynamics
    catalogue, nodes, steps = Catalogue(game, Budget()), {0}, []
    for step in range(1, min(game.length or _MAX_STEPS, _MAX_STEPS) + 1):
        chances = [catalogue.chances[node] for node in nodes]
        first, second = (max(chance.num_classes[p] for chance in chances) for p in (0, 1))
        steps.append((len(nodes), first, second))
        if step == game.length or sum(chance.num_outcomes for chance in chances) > MAX_OUTCOMES:
            break
        if not (nodes := {c for node in nodes for c in catalogue.following(node).nodes.tolist()}):
            break
    return ModelInspection(
        game=name,
        states=game.num_states,
        actions=tuple(map(len, game.actions)),
        observations=tuple(map(len, game.observations)),
        discount=game.discount,
        horizon=game.horizon,
        steps=tuple(steps),
    )


def _of_one_sided(problem: ModelProblem, options: Options) -> OneSidedInspection:
    name, game, model = problem.name, problem.dynamics, problem.game.model
    return OneSidedInspection(
        game=name,
        kind=kind_name(model),
        states=model.num_states,
        partitions=getattr(model, "num_partitions", 1),
        actions=(model.num_actions, 1) if isinstance(model, POMDP) else model.num_actions,
        observations=model.num_observations,
        transitions=model.transitions.nnz,
        discount=game.discount,
        horizon=game.horizon and game.horizon - game.has_opening,
    )


_INSPECTIONS: dict[str, Callable[..., Any]] = {
    "tree": _of_game,
    "factored": _of_factored,
    "markov": _of_factored,
    "phantom": _of_phantom,
    "model": _of_model,
    "one-sided": _of_one_sided,
}
