"""One sweep of a game with a horizon: a *layer* of bounds for each number of steps that are left.

Layer h is the backup of layer h - 1 at each stepped state, and layer 0 has the final payoffs. Only
the latest layer is kept, with a log of the rules as they change. Most of a layer costs nothing:

- A state is backed up again only if the bounds of a successor have changed.
- Its rule stays while the opponent's last plan shows it to be within a tolerance of the best.
- A bound stays while it holds and is that close. So the layers settle, and the sweep ends early.

If no bound rose by more than d from layer h - 1 to layer h, the rules of layer h concede at most
d more for each further step. So a sweep that is cut short still bounds the whole game.

Rounding is allowed for by one margin, which is the horizon times the error of the largest backup.
Bounds that grow with the horizon would make that too wide. They are backed up as differences from
the last layer, and each carries its own error.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.hsvi.markov.backup import (
    ROUNDING,
    best_mixed_plans,
    best_pure_plans,
    fill,
    fill_gains,
    rate_plans,
)
from openspiel_hsvi.models.markov import (
    COLUMNS,
    END,
    FIRST,
    IS_STEPPED,
    REWARD,
    ROWS,
    RULES,
    MarkovGame,
    MarkovTable,
    indices,
)
from openspiel_hsvi.models.timetable import Timetable
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, Mask, with_room
from openspiel_hsvi.runtime.compiled import borrowing, kernel
from openspiel_hsvi.runtime.tuple_views import by_reference

# The kernel comes back to the budget after so many entries, or the equal of that in pivots.
_WORK_PER_PAUSE = 5e6
# A bound that rises by less than so many tolerances takes one more, to be spared the next rises.
_SMALL_RISE = 8
# Beyond so many layers the tolerance shrinks, since play that circles loses it at every step.
LIKELY_STEPS = 200
_LOG_ROWS, _ROW_BYTES = 1 << 16, 24
_UNREACHED = 2**62
# The margin for rounding may take this share of the gap that is good enough.
_MARGIN_SHARE = 0.1
# A bound is off by this share: half for the sum that makes it, half for the discounted weights.
_EPSILON = float(np.finfo(np.float64).eps)

# The places in `_SweepState.counts`: the current layer, the next state in it, the states that it
# has changed, and the rows of the log. `_IS_SETTLED` is 1 once a layer has changed nothing.
_LEFT, _NEXT, _CHANGED, _LOGGED, _IS_SETTLED = range(5)
# And in `_SweepState.levels`: each player's largest rise in the last whole layer, the largest term
# so far, the work, and what a backup of the current layer may lose.
_RISE, _SCALE, _WORK, _TOLERANCE = 0, 2, 3, 4
# What a checkpoint keeps of a `_SweepState` whole. The rest follows from the table, or is scratch.
_KEPT = "conceded", "plans", "is_stale", "is_tried", "counts", "levels"


@by_reference
class _SweepState(NamedTuple):
    """The arrays of a sweep, which its kernel updates in place."""

    conceded: Floats  # (states, 2) in the last whole layer
    changed: Ints  # (states,) those to which the current layer has given other bounds,
    changes: Floats  # (states, 2) and those bounds
    plans: Floats  # (2, rules) each bound's pair of plans at each state
    is_stale: Mask  # (states,) whether a successor's bounds have changed
    is_tried: Mask  # (rules,) whether an optimistic plan has played it at a state with a gap
    depths: Ints  # (states,) the fewest steps from the root
    source_starts: Ints  # (states + 1,) of each state's `sources`, which lead to it
    sources: NDArray[np.int32]
    log: NDArray[np.int32]  # (room, 4) a new rule's player, state and layer, and a choice of it,
    weights: Floats  # (room,) and that choice's weight
    matrices: Floats  # (2, joint actions) room for a backup
    sums: Floats
    counts: Ints
    levels: Floats
    threshold: float  # the gap that is good enough at a state
    rounding: float  # what rounding may cost a backup, in units of its largest term
    most_scale: float  # the largest term that the margin is to cover


class Sweep:
    """Backward induction over the layers, which can be stopped and saved at any state.

    `conceded` and `strategy` are a certificate at every moment.
    """

    def __init__(self, game: MarkovGame, horizon: int, tolerance: float, threshold: float) -> None:
        self._game, self._table, self._horizon = game, game.table, horizon
        size, depths = game.num_states, np.empty(game.num_states, np.int64)
        game.budget.afford(4 * game.num_entries + 80 * size + 17 * game.num_rules)
        starts, sources = np.zeros(size + 2, np.int64), np.empty(game.num_entries, np.int32)
        most_terms, room = _link(game.table, size, starts, sources), game.most_joints + 1
        _reach(game.table, game.root, np.ones(game.num_rules, np.bool_), depths)
        payoffs, rounding = game.final_payoffs(), ROUNDING * most_terms
        margin_per_scale = 2 * rounding * game.steps_worth(horizon)
        self._layer = _SweepState(
            conceded=np.column_stack([0.0 - payoffs, payoffs]),
            changed=np.empty(size, np.int64),
            changes=np.empty((size, 2)),
            plans=np.zeros((2, game.num_rules)),
            is_stale=np.ones(size, np.bool_),
            is_tried=np.zeros(game.num_rules, np.bool_),
            depths=depths,
            source_starts=starts,
            sources=sources,
            log=np.empty((_LOG_ROWS + room, 4), np.int32),
            weights=np.empty(_LOG_ROWS + room),
            matrices=np.empty((2, room)),
            sums=np.empty(room),
            counts=np.array([1, 0, 0, 0, 0]),
            levels=np.array([0.0, 0.0, 0.0, 0.0, tolerance]),
            threshold=float(threshold),
            rounding=rounding,
            most_scale=_MARGIN_SHARE * threshold / margin_per_scale if margin_per_scale else np.inf,
        )
        # The columns of the kernel's logs so far, and their weights. They have room for more.
        self._log: list[NDArray] = [*np.zeros((4, 0), np.int32), np.zeros(0)]
        self._logged = 0

    @property
    def work(self) -> float:
        return self._layer.levels.item(_WORK)

    @property
    def noise(self) -> float:
        """What rounding may cost a backup."""
        return max(self._shared_noise, _EPSILON * float(np.abs(self._layer.conceded).max()))

    @property
    def _shared_noise(self) -> float:
        """What rounding may cost a backup that does not carry its own error."""
        return self._layer.rounding * self._layer.levels.item(_SCALE)

    def widen(self) -> None:
        """Includes the states that the root cannot reach in time. Call it before `run`."""
        self._layer.depths[:] = 0

    def run(self, enough: float = -np.inf) -> None:
        """Goes on up to the horizon, unless the root's gap is small enough before that."""
        layer, counts = self._layer, self._layer.counts
        while counts[_LEFT] <= self._horizon and not counts[_IS_SETTLED]:
            self._game.budget.reserve(_ROW_BYTES * self._logged)  # Strategies copy the log.
            _sweep(self._table, layer, self._horizon, _WORK_PER_PAUSE)
            self._flush()
            if self.conceded(self._game.root).sum() <= enough:
                return

    def conceded(self, states: Ints | int) -> Floats:
        """The most that each player's opponent gets from the states, over the whole horizon."""
        done, limits = self._layer.counts.item(_LEFT) - 1, self._table.conceded[states]
        if done == 0 < self._horizon:
            return limits
        rises = self._layer.levels[_RISE : _RISE + 2] * self._game.steps_worth(self._horizon - done)
        margin = 2 * self._shared_noise * self._game.steps_worth(self._horizon)
        return np.minimum(self._layer.conceded[states] + rises + margin, limits)

    def strategy(self, player: int) -> Timetable:
        players, states, since, choices, weights = self._rules()
        own = (players == player) & (since < self._layer.counts[_LEFT])
        return Timetable(states[own], since[own], choices[own], weights[own])

    def frontier(self) -> list[list[tuple[int, int]]]:
        """The unstepped states that optimistic plans reach, and the others, with their depths."""
        depths, tried = self._layer.depths, np.empty(len(self._layer.depths), np.int64)
        _reach(self._table, self._game.root, self._layer.is_tried, tried)
        is_open = (depths < self._horizon) & (self._table.states[: len(depths), IS_STEPPED] == 0)
        states = np.flatnonzero(is_open)
        states = states[depths[states].argsort(kind="stable")]
        parts = states[tried[states] < _UNREACHED], states[tried[states] == _UNREACHED]
        return [list(zip(part.tolist(), depths[part].tolist(), strict=True)) for part in parts]

    def export(self) -> Document:
        """The last whole layer, the current one, and the rules so far."""
        layer, changed, log = self._layer, self._layer.counts[_CHANGED], self._rules()
        kept = {name: getattr(layer, name).copy() for name in _KEPT}
        return {
            n: array.view(np.uint8) if array.dtype == bool else array for n, array in kept.items()
        } | {
            "kind": "layers",
            "changed": layer.changed[:changed].copy(),
            "changes": layer.changes[:changed].copy(),
            "log": log,
        }

    def restore(self, saved: Document) -> None:
        """The inverse of `export`, for the same table. It checks all indices, as kernels do not."""
        layer, size = self._layer, self._game.num_states
        for name in _KEPT:
            if (
                saved[name].shape != getattr(layer, name).shape
                or not np.isfinite(saved[name]).all()
            ):
                raise ValueError("its layer has other states than the game")
            getattr(layer, name)[:] = saved[name]
        left, following, changed, logged, is_settled = layer.counts.tolist()
        is_within = 1 <= left <= self._horizon + 1 and 0 <= changed <= following <= size
        if not is_within or logged or is_settled not in (0, 1):
            raise ValueError("its sweep is at no state")
        layer.changed[:changed] = indices(saved["changed"], following)
        layer.changes[:changed] = saved["changes"]
        players, states, since, choices, weights = log = saved["log"]
        indices(since, left + 1)
        indices(choices, self._table.states[indices(states, size), ROWS + indices(players, 2)])
        if (
            any(column.shape != states.shape for column in log)
            or not ((weights >= 0) & (weights <= 2)).all()
        ):
            raise ValueError("a rule holds no probabilities")
        pairs = zip(log, self._log, strict=True)
        self._log = [column.astype(empty.dtype, copy=False) for column, empty in pairs]
        self._logged = len(states)

    def _rules(self) -> list[NDArray]:
        """The whole log, as views, since it only grows."""
        self._flush()
        return [column[: self._logged] for column in self._log]

    def _flush(self) -> None:
        """Takes the new rules from the kernel's log. To take some twice does no harm."""
        layer, first = self._layer, self._logged
        if count := layer.counts.item(_LOGGED):
            for k, column in enumerate((*layer.log.T, layer.weights)):
                self._log[k] = with_room(self._log[k], first + count)
                self._log[k][first : first + count] = column[:count]
            self._logged, layer.counts[_LOGGED] = first + count, 0


@kernel
def _link(table: MarkovTable, size: int, starts: Ints, sources: NDArray[np.int32]) -> int:
    """Lists the states that lead to each. Returns the most terms in a sum of a backup."""
    most_terms = 0
    for state in range(size):
        run, sides = 0, table.states[state, ROWS] + table.states[state, COLUMNS]
        for k in range(table.states[state, FIRST], table.states[state, END]):
            run = run + 1 if run and table.joints[k] == table.joints[k - 1] else 1
            most_terms = max(most_terms, sides + run)
            if table.targets[k] != REWARD:
                starts[table.targets[k] + 2] += 1
    for state in range(size):
        starts[state + 2] += starts[state + 1]
    for state in range(size):
        for k in range(table.states[state, FIRST], table.states[state, END]):
            if table.targets[k] != REWARD:
                sources[starts[table.targets[k] + 1]] = state
                starts[table.targets[k] + 1] += 1
    return most_terms


@kernel
def _reach(table: MarkovTable, root: int, is_played: Mask, depths: Ints) -> None:
    """Writes the fewest steps to each state, by the choices that are played."""
    for state in range(len(depths)):
        depths[state] = _UNREACHED
    queue, done, end = np.empty(len(depths), np.int64), 0, 1
    queue[0], depths[root] = root, 0
    while done < end:
        state, done = queue[done], done + 1
        first, rows = table.states[state, RULES], table.states[state, ROWS]
        for k in range(table.states[state, FIRST], table.states[state, END]):
            target = table.targets[k]
            if target != REWARD and depths[target] == _UNREACHED:
                row, column = divmod(table.joints[k], table.states[state, COLUMNS])
                if is_played[first + row] and is_played[first + rows + column]:
                    queue[end], depths[target], end = target, depths[state] + 1, end + 1


@kernel
def _sweep(table: MarkovTable, layer: _SweepState, horizon: int, work: float) -> None:
    """Resumes the backups of stale states, until the log is full or so much work is done."""
    counts, levels = layer.counts, layer.levels
    last_work = levels[_WORK] + work
    while counts[_LEFT] <= horizon and not counts[_IS_SETTLED]:
        deepest = horizon - counts[_LEFT]
        for state in range(counts[_NEXT], len(layer.depths)):
            if layer.is_stale[state] and layer.depths[state] <= deepest:
                if levels[_WORK] > last_work or counts[_LOGGED] > _LOG_ROWS:
                    counts[_NEXT] = state
                    return
                _back_up(table, layer, state)
        _close(layer)


@borrowing
def _back_up(table: MarkovTable, layer: _SweepState, state: int) -> None:
    """Backs up both bounds of a state in the current layer, and notes any change."""
    levels, place = layer.levels, layer.counts[_CHANGED]
    layer.is_stale[state] = False
    first, second = table.conceded[state, 0], table.conceded[state, 1]
    if table.states[state, IS_STEPPED]:
        scale = fill(table, state, layer.conceded, layer.matrices)
        levels[_WORK] += 20 + table.states[state, END] - table.states[state, FIRST]
        is_large = scale > layer.most_scale and layer.counts[_LEFT] > LIKELY_STEPS
        if is_large:
            scale = fill_gains(table, state, layer.conceded, layer.matrices, layer.sums)
        else:
            levels[_SCALE] = max(levels[_SCALE], scale)
        first = min(first, _bound(table, layer, state, 0, scale, is_large))
        second = min(second, _bound(table, layer, state, 1, scale, is_large))
        if first + second > layer.threshold:
            start, rows = table.states[state, RULES], table.states[state, ROWS]
            for k in range(start, start + rows + table.states[state, COLUMNS]):
                if layer.plans[int(k < start + rows), k] > 0:
                    layer.is_tried[k] = True
    if first != layer.conceded[state, 0] or second != layer.conceded[state, 1]:
        layer.changed[place], layer.counts[_CHANGED] = state, place + 1
        layer.changes[place, 0], layer.changes[place, 1] = first, second


@borrowing
def _bound(
    table: MarkovTable, layer: _SweepState, state: int, player: int, scale: float, has_gains: bool
) -> float:
    """Gives the player a rule that is close to the best, and returns a bound that it achieves.

    `has_gains` says that `fill_gains` has written the matrices.
    """
    rows, start = table.states[state, ROWS], table.states[state, RULES]
    end, tolerance = start + rows + table.states[state, COLUMNS], layer.levels[_TOLERANCE]
    matrix, plans = layer.matrices[player], layer.plans[player, start:end]
    held, slack = layer.conceded[state, player], layer.rounding * scale
    if has_gains:  # A better rule would be lost in the bound's own error, and would fill the log.
        tolerance = max(tolerance, _EPSILON * abs(held) / 8)
    most, least = np.inf, 0.0
    if layer.counts[_LEFT] > 1:
        most, least = rate_plans(matrix, rows, player, plans, layer.sums)
    if most - least > tolerance:
        most, least = best_pure_plans(matrix, rows, player, plans)
        if player and most - least > tolerance:  # One LP may do for both bounds.
            for k in range(start, end):
                layer.plans[1, k] = layer.plans[0, k]
            most, least = rate_plans(matrix, rows, player, plans, layer.sums)
        if most - least > tolerance:
            most = best_mixed_plans(matrix, rows, player, plans, scale)
            layer.levels[_WORK] += len(plans) ** 3 / 8
        _log(layer, state, player, rows, plans)
    if has_gains:
        most, slack = held + (most + slack + _EPSILON * (abs(held) + abs(most))), 0.0
    if held - 2 * tolerance <= most <= held + slack:
        return held
    return most + tolerance if held < most < held + _SMALL_RISE * tolerance else most


@borrowing
def _log(layer: _SweepState, state: int, player: int, rows: int, plans: Floats) -> None:
    """Appends the player's new rule at the state to the log."""
    first, end = (rows, len(plans)) if player else (0, rows)
    for k in range(first, end):
        if plans[k] > 0 and end - first > 1:  # One choice needs no rule.
            row, log = layer.counts[_LOGGED], layer.log
            log[row, 0], log[row, 1], log[row, 2] = player, state, layer.counts[_LEFT]
            log[row, 3], layer.weights[row] = k - first, plans[k]
            layer.counts[_LOGGED] = row + 1


@borrowing
def _close(layer: _SweepState) -> None:
    """Makes the current layer the last whole one."""
    counts, levels = layer.counts, layer.levels
    levels[_RISE] = levels[_RISE + 1] = 0.0
    for place in range(counts[_CHANGED]):
        state = layer.changed[place]
        for player in range(2):
            rise = layer.changes[place, player] - layer.conceded[state, player]
            levels[_RISE + player] = max(levels[_RISE + player], rise)
            layer.conceded[state, player] = layer.changes[place, player]
        for k in range(layer.source_starts[state], layer.source_starts[state + 1]):
            layer.is_stale[layer.sources[k]] = True
    levels[_WORK] += len(layer.depths) / 4
    if counts[_LEFT] >= LIKELY_STEPS:
        levels[_TOLERANCE] *= counts[_LEFT] / (counts[_LEFT] + 1)
    counts[_IS_SETTLED], counts[_NEXT] = counts[_CHANGED] == 0, 0
    counts[_LEFT], counts[_CHANGED] = counts[_LEFT] + 1, 0
