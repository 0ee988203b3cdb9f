"""Checking a result against OpenSpiel's best response and solvers, or else its bots."""

import time
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import pyspiel
from open_spiel.python import policy as policy_lib

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.loading.load import GameLike, names_openspiel_game
from openspiel_hsvi.adapters.policies.certified import Table, conversion_of
from openspiel_hsvi.adapters.policies.factored import factored_game_of
from openspiel_hsvi.adapters.walking.size import refuse_if_too_large
from openspiel_hsvi.adapters.walking.walker import Conversion
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.openspiel import BeyondOpenSpiel, guaranteed_bounds, openspiel_method
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError, shortened
from openspiel_hsvi.evaluation.matches import Match, play_matches

_BEST_RESPONSE = "openspiel-best-response"
_TOLERANCE = 1e-9  # relative to the largest payoff, and for the sum of a distribution


@dataclass(frozen=True, kw_only=True)
class CheckRow:
    """What one of OpenSpiel's methods found. A row without bounds has its reason in `note`."""

    method: str
    status: Literal["agrees", "disagrees", "skipped"]
    lower_bound: float | None = None
    upper_bound: float | None = None
    seconds: float = 0.0
    note: str = ""

    @property
    def exploitability(self) -> float | None:
        """Of the row's policy, as OpenSpiel defines it: half of NashConv."""
        if self.lower_bound is None or self.upper_bound is None:
            return None
        return (self.upper_bound - self.lower_bound) / 2


_Bounded = TypeVar("_Bounded", Result, CheckRow)


@dataclass(frozen=True)
class CrossCheck:
    """It has `rows` if the tree was walked, and otherwise `matches`."""

    rows: tuple[CheckRow, ...]
    matches: tuple[Match, ...] = ()

    @property
    def is_statistical(self) -> bool:
        return bool(self.matches)

    @property
    def passed(self) -> bool:
        return "disagrees" not in [row.status for row in self.rows] + [
            m.status for m in self.matches
        ]


def cross_check(
    game: GameLike, result: Result, *, time_limit: float | None = defaults.CHECK_SECONDS
) -> CrossCheck:
    """Checks `result` by OpenSpiel's best response, its CFR+, and its sequence-form LP.

    The first row is decisive and never skipped: best responses to the policy must stay within the
    bounds. Each solver's own certified interval must then overlap them. CFR+ runs until it reaches
    the result's epsilon, or for `time_limit` seconds. Any policy of a tree that can be
    walked may stand in the result.

    If a factoring solved a game of over a million histories, the check is statistical instead: the
    policy plays OpenSpiel's bots for `time_limit` seconds.
    """
    anytime.require_time_limit(time_limit)
    if not isinstance(result, Result):
        raise InputError(f"a {type(result).__name__} cannot be checked. Pass the Result of solve.")
    if result.tremble:
        raise InputError("the check knows only the unperturbed game. Solve it without a tremble.")
    solved = conversion_of(result.policy)
    # The game is walked afresh, so that nothing rests on the solver's own copy of it.
    if solved is None:
        conversion = Conversion(game)
    else:
        steps = () if names_openspiel_game(game) else (solved.horizon, solved.discount)
        conversion = Conversion(game, solved.restore_recall, solved.max_histories, *steps)
        conversion.name, conversion.factoring = solved.name, solved.factoring
    # A run that stopped before its search has a uniform policy, which knows no factoring.
    factored = factored_game_of(result.policy) or (solved and solved.factored)
    if factored and _is_large(conversion):
        if identity.name_of(conversion.game) != identity.name_of(factored.game):
            raise InputError(
                f"the result is not one of {shortened(str(game))}. Pass {conversion.name}."
            )
        return CrossCheck((), tuple(play_matches(factored, result, time_limit)))
    is_cost = result.objective == "cost"
    result = _negated(result) if is_cost else result
    rows = (
        _check_policy(conversion, result),
        _check_by_peer("openspiel-cfr+", conversion, result, time_limit),
        _check_by_peer("openspiel-lp", conversion, result, None),
    )
    return CrossCheck(tuple(map(_negated, rows)) if is_cost else rows)


def _is_large(conversion: Conversion) -> bool:
    limit = min(defaults.MAX_CHECKED_HISTORIES, conversion.max_histories)
    try:
        refuse_if_too_large(conversion.game, conversion.name, limit, Budget())
    except InputError:
        return True
    return False


def _negated(bounded: _Bounded) -> _Bounded:
    """Between bounds on a cost and on OpenSpiel's returns."""
    if bounded.lower_bound is None or bounded.upper_bound is None:
        return bounded
    return replace(bounded, lower_bound=-bounded.upper_bound, upper_bound=-bounded.lower_bound)


class _NotAPolicy(InputError):
    pass


def _check_policy(conversion: Conversion, result: Result) -> CheckRow:
    start = time.perf_counter()
    try:
        table = _tabulate(conversion, result.policy)
    except _NotAPolicy as fault:
        return CheckRow(method=_BEST_RESPONSE, status="disagrees", note=str(fault))
    lower, upper = guaranteed_bounds(conversion, table)
    slack, faults = _TOLERANCE * conversion.tree.largest_payoff, []
    sides = ("upper", "lower") if result.objective == "cost" else ("lower", "upper")
    if not lower >= result.lower_bound - slack:
        faults.append(f"player 1's best response does better than the {sides[0]} bound allows")
    if not upper <= result.upper_bound + slack:
        faults.append(f"player 0's best response does better than the {sides[1]} bound allows")
    return CheckRow(
        method=_BEST_RESPONSE,
        status="disagrees" if faults else "agrees",
        lower_bound=lower,
        upper_bound=upper,
        seconds=time.perf_counter() - start,
        note="; ".join(faults),
    )


def _tabulate(conversion: Conversion, policy: policy_lib.Policy) -> Table:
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

    points = conversion.walk(Budget(), ask).points
    by_point = {point: rows[p, key] for p in (0, 1) for key, point in points[p].items()}
    return {key: by_point[point] for key, point in conversion.turn_based_points.items()}


def _check_by_peer(
    name: str, conversion: Conversion, result: Result, time_limit: float | None
) -> CheckRow:
    budget = Budget()
    try:
        with budget.running(time_limit):
            method = openspiel_method(name, conversion, budget)
            peer = anytime.Run(method, result.epsilon, budget).finish(None)
    except BeyondOpenSpiel as refusal:
        return CheckRow(method=name, status="skipped", note=refusal.reason)
    if peer.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if len(peer.history) == 1 and not peer.converged:
        note = f"it had no policy to show within {time_limit:g} s"
        return CheckRow(method=name, status="skipped", seconds=peer.seconds, note=note)

    slack = _TOLERANCE * conversion.tree.largest_payoff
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
