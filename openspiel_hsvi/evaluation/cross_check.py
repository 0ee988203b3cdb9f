"""Checking a result against OpenSpiel's best response and solvers, or else ours and its bots."""

import time
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import pyspiel
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters.hooks import hooks_of, vast_deal_of
from openspiel_hsvi.adapters.loading.load import GameLike, require_solvable
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.algorithms.methods import start_of
from openspiel_hsvi.algorithms.openspiel import BeyondOpenSpiel, afford_responses, guaranteed_bounds
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.evaluation.conversions import need_of, require_whole, spec_for
from openspiel_hsvi.evaluation.matches import Match, in_costs, play_matches
from openspiel_hsvi.evaluation.responses import achieved_bounds, by_shortcut, measure
from openspiel_hsvi.policies.certified import RowsByKey
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.kinds import ModelProblem
from openspiel_hsvi.problems.opening import problem_of, reopened
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.budget import Budget, limited
from openspiel_hsvi.runtime.errors import InputError, TooLarge, require_memory_limit
from openspiel_hsvi.runtime.reporting import flipped
from openspiel_hsvi.sequence_form.form import FormRequest

_BEST_RESPONSE = "openspiel-best-response"
_OWN_RESPONSE = "exact-best-response"
_SECONDS_PER_SEQUENCE = 4e-8  # of best responses by parts
_TOLERANCE = 1e-9  # relative to the largest payoff, and for the sum of a distribution


@dataclass(frozen=True, kw_only=True)
class CheckRow:
    """What one method found in a `CrossCheck`.

    Attributes:
        method: "openspiel-best-response", "openspiel-cfr+" or "openspiel-lp". Where the tree is too
            large for those it is "exact-best-response", which is this package's own.
        status: "agrees" or "disagrees" with the result, or "skipped".
        lower_bound: The lower bound on player 0's value that the row's policy achieves, or None.
            That policy is the result's in the first row, and the solver's own in the others.
        upper_bound: The upper bound that it achieves, or None.
        seconds: The time that the method took.
        note: Why the row disagrees, was skipped or stopped early, what it rests on, or else "".
    """

    method: str
    status: Literal["agrees", "disagrees", "skipped"]
    lower_bound: float | None = None
    upper_bound: float | None = None
    seconds: float = 0.0
    note: str = ""

    @property
    def exploitability(self) -> float | None:
        """Half the NashConv of the row's policy, or None if the row has no bounds."""
        if self.lower_bound is None or self.upper_bound is None:
            return None
        return (self.upper_bound - self.lower_bound) / 2


_Bounded = TypeVar("_Bounded", Result, CheckRow)


@dataclass(frozen=True)
class CrossCheck:
    """The report of `cross_check`. It has `matches` if the tree was too large to be walked.

    Attributes:
        rows: A `CheckRow` each for OpenSpiel's best response, its CFR+ and its LP. Beside matches
            there is one, for this package's own best response.
        matches: A `Match` for each seat against each of OpenSpiel's bots that was tried.
    """

    rows: tuple[CheckRow, ...]
    matches: tuple[Match, ...] = ()

    @property
    def is_statistical(self) -> bool:
        """Whether OpenSpiel's part is matches, which can refute a bound but cannot prove it."""
        return bool(self.matches)

    @property
    def passed(self) -> bool:
        """Whether no row and no match disagrees with the result."""
        statuses = [row.status for row in self.rows] + [match.status for match in self.matches]
        return "disagrees" not in statuses


def cross_check(
    game: GameLike,
    result: Result,
    *,
    time_limit: float | None = defaults.CHECK_SECONDS,
    memory_limit: float | None = defaults.MEMORY_LIMIT,
) -> CrossCheck:
    """Checks a result by OpenSpiel's best response, its CFR+, and its sequence-form LP.

    The first row is decisive and never skipped: best responses to the policy must stay within the
    bounds. Each solver's own certified interval must then overlap them.

    If a factoring solved a game of over a million histories, or if a factored game or a model has
    over its `max_histories`, the policy plays OpenSpiel's bots instead. The only row is then this
    package's own exact best response, which rests on the same factoring or tables as the result.
    The same holds for classical Dark Hex, where it was solved by its tensors.

    Args:
        game: The game that was solved: a `pyspiel.Game`, a game string, the path of a game file, a
            payoff matrix, or a model that was solved with an end.
        result: What `solve` returned. If the tree can be walked, any OpenSpiel policy may stand in
            it.
        time_limit: The seconds for CFR+, unless it reaches the result's epsilon sooner, or for all
            the matches together. None sets no limit.
        memory_limit: The gigabytes by which the process may grow for the best responses. If those
            of OpenSpiel need more, the game is refused. If this package's own do, they go by
            parts where that should end within `time_limit`, and else their row is skipped.
            None sets no limit.

    Returns:
        A `CrossCheck`, whose `passed` is the verdict.

    Raises:
        InputError: The game is refused, or the result is that of a perturbed game.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> check = hsvi.cross_check("kuhn_poker", hsvi.solve("kuhn_poker"))
        >>> check.passed, check.rows[0].method
        (True, 'openspiel-best-response')
    """
    anytime.require_time_limit(time_limit)
    require_memory_limit(memory_limit)
    if not isinstance(result, Result):
        raise InputError(f"a {type(result).__name__} cannot be checked. Pass the Result of solve.")
    if result.tremble:
        raise InputError("the check knows only the unperturbed game. Solve it without a tremble.")
    # The game is walked afresh, so that nothing rests on the solver's own copy of it.
    solved = problem_of(result.policy)
    problem = reopened(spec_for(result.policy, game), solved, None)
    require_solvable(problem.game, problem.name, game)
    is_cost, matches = result.objective == "cost", list[Match]()
    result = _negated(result) if is_cost else result
    if solved is not None and _is_large(problem):
        if problem.identity != solved.identity:
            raise InputError(f"the result is not one of {problem.name}. Pass {solved.name}.")
        rows = [_check_without_walk(problem, result, time_limit, memory_limit)]
        matches = play_matches(solved, result, time_limit)
    else:
        with limited(problem.name, memory_limit) as budget:
            first = _check_policy(problem, result, budget)
        rows = [
            first,
            _check_by_peer("openspiel-cfr+", problem, result, time_limit),
            _check_by_peer("openspiel-lp", problem, result, None),
        ]
    if is_cost:
        return CrossCheck(tuple(map(_negated, rows)), tuple(map(in_costs, matches)))
    return CrossCheck(tuple(rows), tuple(matches))


def _is_large(problem: GameProblem) -> bool:
    """Whether the check goes without a walk: by this package's best response, and by matches."""
    limit = problem.walker.max_histories
    if problem.remark:  # OpenSpiel's best response would go by the strings.
        return True
    if problem.factoring is not None:
        if vast_deal_of(problem.game):  # Each probe would list its deals.
            return True
        limit = int(min(limit, defaults.MAX_CHECKED_HISTORIES, hooks_of(problem.game).most_walked))
    elif isinstance(problem, ModelProblem):
        problem.walker.require_end()
    else:
        return False
    return not problem.walker.is_walkable(limit, Budget())


def _negated(bounded: _Bounded) -> _Bounded:
    """Turns bounds on a cost into bounds on OpenSpiel's returns, or back."""
    if bounded.lower_bound is None or bounded.upper_bound is None:
        return bounded
    lower, upper = flipped(bounded.lower_bound, bounded.upper_bound, is_cost=True)
    return replace(bounded, lower_bound=lower, upper_bound=upper)


class _NotAPolicy(InputError):
    pass


def _check_policy(problem: GameProblem, result: Result, budget: Budget) -> CheckRow:
    start = time.perf_counter()
    try:
        table = _tabulate(problem, result.policy, budget)
    except _NotAPolicy as fault:
        return CheckRow(method=_BEST_RESPONSE, status="disagrees", note=str(fault))
    afford_responses(problem, budget)
    bounds, scale = guaranteed_bounds(problem, table), problem.walker.tree.largest_payoff
    return _judged(_BEST_RESPONSE, bounds, result, _TOLERANCE * scale, start)


def _check_without_walk(
    problem: GameProblem, result: Result, seconds: float | None, gigabytes: float | None
) -> CheckRow:
    start = time.perf_counter()
    try:
        with limited(problem.name, gigabytes) as budget:
            request = FormRequest(problem.name, need_of(result.policy), budget)
            sequences = choose_sequences(problem, Purpose.ITERATE, request)
        count = sequences.size(0)[1] + sequences.size(1)[1]
        is_long = seconds is not None and _SECONDS_PER_SEQUENCE * count > seconds
        if is_long and by_shortcut(sequences, result.policy) is None:
            require_whole(sequences, gigabytes, ", or give the check more time to go by parts")
        bounds = achieved_bounds(sequences, measure(sequences, result.policy))
    except (TooLarge, MemoryError) as refusal:
        reason = str(refusal) if isinstance(refusal, TooLarge) else "it ran out of memory"
        note = reason.rstrip(".")
        spent = time.perf_counter() - start
        return CheckRow(method=_OWN_RESPONSE, status="skipped", seconds=spent, note=note)
    scale = max(abs(problem.game.min_utility()), abs(problem.game.max_utility()))
    row = _judged(_OWN_RESPONSE, bounds, result, _TOLERANCE * scale + sequences.margin, start)
    basis = f"factoring as the result, {problem.factoring}"
    basis = basis if problem.factoring else "tables of the model as the result"
    note = f"it is this package's own, and rests on the same {basis}"
    return replace(row, note=f"{row.note}; {note}" if row.note else note)


def _judged(
    method: str, bounds: tuple[float, float], result: Result, slack: float, start: float
) -> CheckRow:
    """The row of best responses that hold the policy to these bounds."""
    (lower, upper), faults = bounds, []
    sides = ("upper", "lower") if result.objective == "cost" else ("lower", "upper")
    if not lower >= result.lower_bound - slack:
        faults.append(f"player 1's best response does better than the {sides[0]} bound allows")
    if not upper <= result.upper_bound + slack:
        faults.append(f"player 0's best response does better than the {sides[1]} bound allows")
    return CheckRow(
        method=method,
        status="disagrees" if faults else "agrees",
        lower_bound=lower,
        upper_bound=upper,
        seconds=time.perf_counter() - start,
        note="; ".join(faults),
    )


def _tabulate(problem: GameProblem, policy: policy_lib.Policy, budget: Budget) -> RowsByKey:
    """Asks the policy at one state of each information state, as any user of it would."""
    rows = {}

    def ask(state: pyspiel.State, player: int, key: str) -> None:
        place = f"player {player} after the history {state.history()}"
        try:
            answer = policy.action_probabilities(state, player)
        except (LookupError, ValueError) as error:
            raise _NotAPolicy(f"the policy has no answer for {place}") from error
        row = [(action, float(answer.get(action, 0))) for action in state.legal_actions(player)]
        chances = [probability for _, probability in row]
        if not (min(chances) >= 0 and abs(sum(chances) - 1) <= _TOLERANCE):
            raise _NotAPolicy(f"the policy's answer for {place} is no distribution: {answer}")
        rows[player, key] = row

    points = problem.walker.walk(budget, ask).points
    by_point = {point: rows[p, key] for p in (0, 1) for key, point in points[p].items()}
    return {key: by_point[point] for key, point in problem.walker.turn_based_points.items()}


def _check_by_peer(
    name: str, problem: GameProblem, result: Result, time_limit: float | None
) -> CheckRow:
    budget = Budget()
    try:
        with budget.running(time_limit):
            job = Job(spec=GameSpec(problem.game), method=name)
            method = start_of(job.chosen.entry, name, "tree", problem.name)(problem, job, budget)
            peer = anytime.Run(method, result.epsilon, budget).finish(None)
    except BeyondOpenSpiel as refusal:
        return CheckRow(method=name, status="skipped", note=refusal.reason)
    if peer.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if len(peer.history) == 1 and not peer.converged:
        note = f"it had no policy to show within {time_limit:g} s"
        return CheckRow(method=name, status="skipped", seconds=peer.seconds, note=note)

    slack = _TOLERANCE * problem.walker.tree.largest_payoff
    overlaps = (
        peer.lower_bound <= result.upper_bound + slack
        and result.lower_bound <= peer.upper_bound + slack
    )
    note = "" if overlaps else "its interval holds the value, and lies outside the bounds"
    if overlaps and peer.stop_reason == "time_limit":
        note = f"stopped at its time limit, after {peer.history[-1].iterations:,} iterations"
    return CheckRow(
        method=name,
        status="agrees" if overlaps else "disagrees",
        lower_bound=peer.lower_bound,
        upper_bound=peer.upper_bound,
        seconds=peer.seconds,
        note=note,
    )
