"""The size of a game at each step of its conversion."""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from openspiel_hsvi.adapters.hooks import vast_deal_of
from openspiel_hsvi.adapters.unfolding.choice import public_rules
from openspiel_hsvi.adapters.walking.tree_builder import Forgetful
from openspiel_hsvi.models.kinds import kind_name
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.occupancy.from_model.catalogue import widths
from openspiel_hsvi.occupancy.from_model.graph import MAX_OUTCOMES
from openspiel_hsvi.occupancy.from_tree.graph import TreeGraph
from openspiel_hsvi.problems.choice import with_factoring
from openspiel_hsvi.problems.factored import FactoredProblem
from openspiel_hsvi.problems.model import ModelProblem
from openspiel_hsvi.problems.phantom import PhantomProblem
from openspiel_hsvi.problems.problem import Problem
from openspiel_hsvi.problems.tree import TreeProblem
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget
from openspiel_hsvi.runtime.errors import InputError, TooLarge
from openspiel_hsvi.sequence_form.form import REGRETS, RESPONSES, FormRequest

_MAX_STEPS = 10
# For the walk, and for finding the public states, which cannot be cut short.
_SECONDS_PER_HISTORY, _SECONDS_PER_PUBLIC_HISTORY = 2e-6, 2e-6


class Options(NamedTuple):
    moves_per_stage: int
    may_factor: bool  # whether a tree that is too large may take its built-in factoring
    histories: float  # an estimate


@dataclass(frozen=True, kw_only=True)
class Inspection:
    game: str
    information: str  # where the keys of the information states come from
    histories: int  # of the turn-based form
    information_states: tuple[int, ...]  # for each player
    sequences: tuple[int, ...]
    # The counts that took too long are None.
    public_states: int | None = None  # in which the game goes on
    moves_per_stage: int
    stages_before_merging: int | None = None
    stages_after_merging: int | None = None
    can_be_timed: bool = True  # or else it has no public states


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


@dataclass(frozen=True, kw_only=True)
class Uncounted:
    game: str


Sizes = Inspection | FactoredInspection | ModelInspection | OneSidedInspection | Uncounted


def count(problem: Problem, options: Options, budget: Budget) -> Sizes:
    """Raises `TooLarge` or `OutOfBudget` if nothing can be counted."""
    return _INSPECTIONS[problem.kind](problem, options, budget)


def _of_game(problem: TreeProblem, options: Options, budget: Budget) -> Sizes:
    """A tree that is too large for the walk may have a built-in factoring."""
    factored = None
    with contextlib.suppress(InputError):
        factored = with_factoring(problem, "built-in") if options.may_factor else None
    if factored is None:
        return _of_tree(problem, options, budget)
    if not vast_deal_of(problem.game):  # Even to list its deals takes long.
        # Such a factoring goes by what the players see, and needs no strings.
        has_own_recall = factored.kind in ("phantom", "markov")
        with contextlib.suppress(TooLarge, OutOfBudget, *[Forgetful] * has_own_recall):
            return _of_tree(problem, options, budget)
    return _INSPECTIONS[factored.kind](factored, options, budget)


def _of_phantom(problem: PhantomProblem, options: Options, budget: Budget) -> PhantomInspection:
    """A phantom game's sizes. Nothing large is allocated, so no memory limit applies."""
    sizes = problem.sizes(budget)
    return PhantomInspection(
        game=problem.name,
        remark=problem.remark,
        factoring=str(problem.factoring),
        information_states=sizes.states,
        sequences=sizes.sequences,
        gigabytes_to_evaluate=sizes.bytes_for(RESPONSES) / 1e9,
        gigabytes_for_cfr=sizes.bytes_for(REGRETS) / 1e9,
    )


def _of_factored(problem: FactoredProblem, options: Options, budget: Budget) -> FactoredInspection:
    graph = public_rules(problem.rules, FormRequest(problem.name, RESPONSES, budget)).graph
    states = tuple(graph.states_below[:, 0].tolist())
    sequences = tuple((1 + graph.sequences_below[:, 0]).tolist())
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


def _of_tree(problem: TreeProblem, options: Options, budget: Budget) -> Inspection:
    """The counts that the time allows after the walk, which is not begun if it would not end."""
    if options.histories <= problem.walker.max_histories:
        budget.afford_seconds(_SECONDS_PER_HISTORY * options.histories)
    tree = problem.walker.walk(budget)
    form, _ = tree.sequence_form()
    found = Inspection(
        game=problem.name,
        information=problem.walker.information.description,
        histories=tree.num_nodes,
        information_states=tuple(treeplex.num_states for treeplex in form.treeplexes),
        sequences=tuple(treeplex.num_sequences for treeplex in form.treeplexes),
        moves_per_stage=options.moves_per_stage,
    )
    with contextlib.suppress(OutOfBudget):
        graph = TreeGraph(form, options.moves_per_stage, budget)
        found = replace(
            found, stages_before_merging=graph.num_unmerged(), stages_after_merging=len(graph)
        )
        budget.afford_seconds(_SECONDS_PER_PUBLIC_HISTORY * tree.num_nodes)
        try:
            found = replace(found, public_states=problem.fog().num_public_states)
        except TooLarge:
            pass
        except InputError:
            found = replace(found, can_be_timed=False)
    return found


def _of_model(problem: ModelProblem, options: Options, budget: Budget) -> ModelInspection:
    """Follows the steps for as long as they are small enough to be searched exactly."""
    name, game, steps = problem.name, problem.dynamics, list[tuple[int, int, int]]()
    with contextlib.suppress(OutOfBudget):
        steps.extend(itertools.islice(widths(game, MAX_OUTCOMES, budget), _MAX_STEPS))
    return ModelInspection(
        game=name,
        states=game.num_states,
        actions=tuple(map(len, game.actions)),
        observations=tuple(map(len, game.observations)),
        discount=game.discount,
        horizon=game.horizon,
        steps=tuple(steps),
    )


def _of_one_sided(problem: ModelProblem, options: Options, budget: Budget) -> OneSidedInspection:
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
