"""`inspect`: a game's size at each step of its conversion, and what `auto` would run on it.

What cannot be counted within the time is estimated.
"""

import contextlib
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from openspiel_hsvi.adapters.hooks import hooks_of, vast_deal_of
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.size import estimates_by_depth
from openspiel_hsvi.adapters.walking.walk import Forgetful
from openspiel_hsvi.algorithms.auto.choice import choose
from openspiel_hsvi.algorithms.iterative import SelfSweeping
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.models.kinds import kind_name
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.occupancy.from_model.catalogue import widths
from openspiel_hsvi.occupancy.from_model.graph import MAX_OUTCOMES
from openspiel_hsvi.occupancy.from_tree.graph import TreeGraph
from openspiel_hsvi.problems.choice import Purpose, with_factoring
from openspiel_hsvi.problems.kinds import FactoredProblem, ModelProblem, TreeProblem
from openspiel_hsvi.problems.opening import load_problem
from openspiel_hsvi.problems.phantom import PhantomProblem
from openspiel_hsvi.problems.problem import GameProblem, Problem
from openspiel_hsvi.runtime import defaults, one_time
from openspiel_hsvi.runtime.budget import VAST, Budget, OutOfBudget, OutOfMemory
from openspiel_hsvi.runtime.errors import InputError, TooLarge, shortened
from openspiel_hsvi.sequence_form.form import REGRETS, RESPONSES, STREAMED, FormRequest

_GIGABYTES_IN_PARTS = 0.2  # that best responses take on a public tree of any size

_MAX_STEPS = 10
# For the walk, and for finding the public states, which cannot be cut short.
_SECONDS_PER_HISTORY, _SECONDS_PER_PUBLIC_HISTORY = 2e-6, 2e-6


# Python with OpenSpiel, NumPy and the compiled code.
_BASE_GIGABYTES = 0.2


# The shares of the time that is left which the estimate of the histories, and the forecast, get.
_SAMPLING_SHARE, _FORECAST_SHARE = 0.2, 0.6
_WIDTHS = 16, 256


class _Counting(NamedTuple):
    """The options of counting."""

    moves_per_stage: int
    may_factor: bool  # whether a tree that is too large may take its built-in factoring
    histories: float  # an estimate


@dataclass(frozen=True, kw_only=True)
class TreeInspection:
    """The sizes of a walked tree."""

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
    """The sizes of a sequence form that has a payoff operator."""

    game: str
    factoring: str
    information_states: tuple[int, ...]  # for each player
    sequences: tuple[int, ...]
    gigabytes_to_evaluate: float  # about, and beside the public tree
    gigabytes_for_cfr: float
    remark: str = ""  # on which game it is


@dataclass(frozen=True, kw_only=True)
class ModelInspection:
    """The sizes of a POSG or a FOG."""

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
    """The sizes of a one-sided game or a POMDP."""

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
    """A game of which nothing could be counted in time."""

    game: str


Sizes = TreeInspection | FactoredInspection | ModelInspection | OneSidedInspection | Uncounted


def _count(problem: Problem, options: _Counting, budget: Budget) -> Sizes:
    """The problem's sizes. Raises `TooLarge` or `OutOfBudget` if nothing can be counted."""
    return _INSPECTIONS[problem.kind](problem, options, budget)


def _of_game(problem: TreeProblem, options: _Counting, budget: Budget) -> Sizes:
    """The sizes of the tree, or those under the built-in factoring if it is too large to walk."""
    factored = None
    with contextlib.suppress(InputError):
        factored = with_factoring(problem, "built-in") if options.may_factor else None
    if factored is None:
        return _of_tree(problem, options, budget)
    is_quick = options.histories <= hooks_of(problem.game).most_walked
    if is_quick and not vast_deal_of(problem.game):  # Even to list its deals takes long.
        # Such a factoring goes by what the players see, and needs no strings.
        has_own_recall = factored.kind in ("phantom", "markov")
        with contextlib.suppress(TooLarge, OutOfBudget, *[Forgetful] * has_own_recall):
            return _of_tree(problem, options, budget)
    return _INSPECTIONS[factored.kind](factored, options, budget)


def _of_phantom(problem: PhantomProblem, options: _Counting, budget: Budget) -> FactoredInspection:
    """A phantom game's sizes. Nothing large is allocated, so no memory limit applies."""
    sizes = problem.sizes(budget)
    return FactoredInspection(
        game=problem.name,
        remark=problem.remark,
        factoring=str(problem.factoring),
        information_states=sizes.states,
        sequences=sizes.sequences,
        gigabytes_to_evaluate=sizes.bytes_for(RESPONSES) / 1e9,
        gigabytes_for_cfr=sizes.bytes_for(REGRETS) / 1e9,
    )


def _of_factored(
    problem: FactoredProblem, options: _Counting, budget: Budget
) -> FactoredInspection:
    game = problem.operator_sequences(FormRequest(problem.name, STREAMED, budget))
    states, sequences = zip(game.size(0), game.size(1), strict=True)
    responses, regrets = (
        need.bytes_for(sum(sequences), sum(states)) / 1e9 for need in (RESPONSES, REGRETS)
    )
    if isinstance(game, SelfSweeping):
        regrets = game.swept_size(budget)[1] / 1e9
    return FactoredInspection(
        game=problem.name,
        factoring=str(problem.factoring),
        information_states=states,
        sequences=sequences,
        gigabytes_to_evaluate=min(responses, _GIGABYTES_IN_PARTS),
        gigabytes_for_cfr=regrets,
    )


def _of_tree(problem: TreeProblem, options: _Counting, budget: Budget) -> TreeInspection:
    """The sizes of a tree, as far as the time allows. A walk that would not end is not begun."""
    if options.histories <= problem.walker.max_histories:
        budget.afford_seconds(_SECONDS_PER_HISTORY * options.histories)
    tree = problem.walker.walk(budget)
    form, _ = tree.sequence_form()
    found = TreeInspection(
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


def _of_model(problem: ModelProblem, options: _Counting, budget: Budget) -> ModelInspection:
    """The sizes of a model, with its steps for as long as they can be searched exactly."""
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


def _of_one_sided(problem: ModelProblem, options: _Counting, budget: Budget) -> OneSidedInspection:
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


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """What `auto` would run, and why."""

    method: str | None  # that starts, or None if the game would be refused
    reason: str  # for the method, or else the refusal
    others: tuple[str, ...] = ()  # that get a share of the time, and take over if they gain faster
    gigabytes: float | None = None  # an estimate of the process's size
    may_grow: bool = False  # whether that is only its size at first
    is_guess: bool = False  # whether the facts that decide took too long to find


def forecast(problem: Problem, job: Job, budget: Budget) -> Forecast:
    """What `job`, a run of `auto`, would start on the problem that it has opened."""
    try:
        choice = choose(problem, job, budget)
    except (TooLarge, OutOfMemory) as refusal:
        return Forecast(method=None, reason=str(refusal))
    method, *others = (entrant.name for entrant in choice.entrants)
    return Forecast(
        method=method,
        reason=choice.reason,
        others=tuple(others),
        gigabytes=float(f"{_BASE_GIGABYTES + choice.num_bytes / 1e9:.2g}"),
        may_grow=method == "hsvi" or choice.is_guess,
        is_guess=choice.is_guess,
    )


def _unloaded_forecast(needed_bytes: float) -> Forecast:
    """The forecast for a model whose tables take too long to build."""
    return Forecast(
        method="hsvi",
        reason="a model that takes so long to load has too many histories for any other method",
        gigabytes=float(f"{_BASE_GIGABYTES + needed_bytes / 1e9:.2g}"),
        may_grow=True,
        is_guess=True,
    )


@dataclass(frozen=True)
class HistoryCount:
    """An estimate of a tree's histories."""

    histories: float
    is_least: bool  # whether the sampling stopped above the deepest histories


@dataclass(frozen=True)
class Report:
    """All that `inspect` finds."""

    sizes: Sizes
    estimate: HistoryCount | None  # if the histories of a tree were not counted
    auto: Forecast


def inspect(job: Job, memory_limit: float, seconds: float = math.inf) -> Report:
    """The sizes of the job's game, and what its method, `auto`, would run.

    Without a limit on the seconds all is counted, and a game too large for that is refused.
    Compiling counts towards the seconds, since the user waits for it.
    """
    end, budget = time.monotonic() + seconds, Budget(memory_limit)
    spec, first_bytes = job.spec, one_time.charged_bytes()

    def share(part: float) -> contextlib.AbstractContextManager[None]:
        return budget.within(part * (end - time.monotonic()))

    with budget.running():
        try:
            with share(1.0):
                plain = load_problem(spec, budget if seconds < math.inf else None)
        except OutOfBudget:
            auto = _unloaded_forecast(one_time.charged_bytes() - first_bytes)
            return Report(Uncounted(game=shortened(str(spec.game))), None, auto)
        problem = with_factoring(plain := plain.playable(), spec.factoring, Purpose.ITERATE)
        with budget.within(1.0), share(_SAMPLING_SHARE):
            estimate = _estimate(plain, budget)
        with share(_FORECAST_SHARE):
            auto = forecast(problem, job, budget)

    histories = estimate.histories if estimate else math.inf
    options = _Counting(job.moves_per_stage, spec.factoring == "auto", histories)
    with (budget := Budget(memory_limit)).running(), share(1.0):
        try:
            with budget.refusing(plain.name):
                found = _count(plain if options.may_factor else problem, options, budget)
        except TooLarge:
            if seconds == math.inf or spec.max_histories < defaults.MAX_HISTORIES:
                raise
            found = Uncounted(game=plain.name)
        except OutOfBudget:
            found = Uncounted(game=plain.name)
    return Report(found, None if getattr(found, "histories", None) else estimate, auto)


def _estimate(problem: GameProblem, budget: Budget) -> HistoryCount | None:
    """The number of histories, from the widest sample that ends in time."""
    if not isinstance(problem, TreeProblem) or vast_deal_of(problem.game):
        return None
    found, total = None, 1.0
    with contextlib.suppress(OutOfBudget), refusing_failures(problem.name):
        for width in _WIDTHS:
            for total in estimates_by_depth(problem.game, width, budget):
                if total > VAST:
                    return HistoryCount(VAST, is_least=True)
            found = HistoryCount(total, is_least=False)
    return found or (HistoryCount(total, is_least=True) if total > 1 else None)
