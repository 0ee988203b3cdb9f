"""The backups of a wide stage at which one player moves once, in public, as in Liar's Dice.

They are the LP of `backup`, in the smaller form of `lp.covering`. The mover covers its reach with
the stage's own pieces. Its opponent covers its reach in each successor, with the cuts there.
"""

from collections.abc import Sequence

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.backup import Estimate
from openspiel_hsvi.algorithms.hsvi.cuts.cut import Answer, Blend
from openspiel_hsvi.algorithms.hsvi.cuts.defaults import Defaults
from openspiel_hsvi.algorithms.hsvi.cuts.lifting import Lifter
from openspiel_hsvi.lp.covering import ROUNDING, Cover, Covering, Groups
from openspiel_hsvi.occupancy.stage import Occupancy, Stage
from openspiel_hsvi.runtime.arrays import Floats, offsets, ranges
from openspiel_hsvi.runtime.budget import Budget

# With fewer ports, the general LP is as fast, and spares a first run the time to compile this one.
_LEAST_PORTS = 100
# Envelopes are held as dense matrices, of at most so many pairs of inputs.
_MOST_PAIRS = 300_000
# A solve is cut short after so many multiplications, some seconds' worth, and the next gets as many
# more. With hundreds of hands an exact one would take minutes, on cuts that are still poor.
_EFFORT = 4e9


def lone_mover(stage: Stage, lifters: Sequence[Lifter]) -> int | None:
    """The player who moves, if the stage is of this kind."""
    if not (lifters and lifters[0].is_complete):
        return None
    mover = int(stage.treeplexes[1].num_states > 0)
    own, pairs = stage.treeplexes[mover], np.diff(stage.ports[0]) * np.diff(stage.ports[1])
    pairs = np.append(pairs, own.num_inputs * stage.treeplexes[1 - mover].num_inputs)
    is_wide = min(map(stage.num_ports, (0, 1))) >= _LEAST_PORTS and pairs.max() <= _MOST_PAIRS
    return mover if is_wide and own.num_states == own.num_inputs else None


class _Program:
    """Keeps a `Covering` from a visit's way down to its way up, and while its point recurs."""

    def __init__(self, groups: Groups, defaults: Defaults, budget: Budget) -> None:
        self._groups, self._defaults, self._budget = groups, defaults, budget
        self._sources = groups.sources.tolist()
        self._covering: Covering | None = None
        self._given, self._recurs = np.zeros(0), False
        self._basis: tuple[int, ...] = ()  # all that the covering's columns rest on
        self.least_gain, self._effort = 0.0, _EFFORT
        self.num_bytes = 100 * len(groups.owners)

    def _solve(self, given: Floats, costs: Floats, slack: float) -> tuple[Floats, Floats]:
        defaults = self._defaults
        defaults.prepare(self._sources)
        basis = defaults.pool.num_prunings, defaults.version
        covering, self._covering = self._covering, None
        is_same = np.array_equal(given, self._given)
        if covering is None:
            self._recurs = is_same
        if not (covering and is_same and basis == self._basis and covering.serves(slack)):
            covering, self._recurs = (
                Covering(self._groups, defaults.supply, given, slack),
                self._recurs and is_same,
            )
        self._given, self._basis = given, basis
        solved = covering.solve(defaults.supply, costs, self.least_gain, self._effort, self._budget)
        self._covering = covering
        if solved.is_cut_short:
            self._effort += _EFFORT
        return solved.values, solved.prices

    def _cover(self, is_last: bool) -> tuple[Cover, list]:
        """The latest solution, and its cuts."""
        assert self._covering is not None
        cover, pool = self._covering.cover(self._defaults.supply), self._defaults.pool
        stages = self._groups.sources[cover.groups].tolist()
        cuts = [pool.cuts[own][k] for own, k in zip(stages, cover.numbers.tolist(), strict=True)]
        if is_last:
            pool.use(cuts)
            self._covering = self._covering if self._recurs else None
        return cover, cuts


class MoveProgram(_Program):
    """The bound for which the mover commits."""

    def __init__(
        self,
        stage: Stage,
        index: int,
        player: int,
        lifter: Lifter,
        defaults: Defaults,
        budget: Budget,
    ) -> None:
        self._stage, self._index, self._player, self._lifter = stage, index, player, lifter
        own, other = (stage.treeplexes[p].num_inputs for p in (player, 1 - player))
        owners = np.append(np.full(own, -1), np.arange(other))
        starts, one = offsets([own + other]), np.ones(1, np.int64)
        groups = Groups(starts, own * one, index * one, owners, np.ones(own + other))
        super().__init__(groups, defaults, budget)
        treeplex, exits = stage.treeplexes[player], stage.exits[player]
        self._inputs = np.append(np.arange(own), treeplex.parents.repeat(treeplex.num_actions))
        self._inputs, self._weights = self._inputs[exits.columns], exits.values

    def solve(self, occupancy: Occupancy, smoothing: float, slack: float = 0.0) -> Estimate:
        reach, opposing = occupancy[self._player], occupancy[1 - self._player]
        self._lifter.lift()
        given = np.append(reach, np.zeros(len(opposing)))
        values, prices = self._solve(given, opposing + smoothing, slack)
        # An input's price is a price of each of its ports too: no piece undercuts it.
        return Estimate(float(opposing @ values), opposing, prices[self._inputs] / self._weights)

    def plan(self, reach: Floats) -> Floats:
        return self._stage.treeplexes[self._player].plan(reach, self._blend(reach, False).plan)

    def cut(self, occupancy: Occupancy) -> Blend:
        return self._blend(occupancy[self._player], True)

    def _blend(self, reach: Floats, is_last: bool) -> Blend:
        (cover, cuts), split = self._cover(is_last), len(reach)
        rest, pieces = np.maximum(cover.totals[:split], 0), self._defaults.pieces[self._index]
        is_ended = pieces.astype(bool)
        ended = np.flatnonzero(is_ended & (rest > 0))
        return Blend(
            reach,
            cover.totals[split:],
            (*cuts, *pieces[ended]),
            np.append(cover.weights, rest[ended]),
            cover.corners[:split] + rest * ~is_ended,
            self._stage.treeplexes[self._player],
            self._stage.exits[self._player],
        )


class AnswerProgram(_Program):
    """The bound for which the mover's opponent commits."""

    def __init__(self, stage: Stage, player: int, defaults: Defaults, budget: Budget) -> None:
        self._stage, self._player = stage, player
        self._responder = responder = stage.treeplexes[1 - player]
        own, other = (np.diff(stage.ports[p]) for p in (player, 1 - player))
        starts, exits = offsets(own + other), stage.exits[1 - player]
        self._reach_rows, exit_rows = ranges(starts[:-1], own), ranges(starts[:-1] + own, other)
        # The row of each of the responder's actions. Those that end the game come last.
        rows = np.full(responder.num_sequences, -1)
        rows[exits.columns] = exit_rows
        self._rows = rows = rows[responder.num_inputs :]
        rows[rows < 0] = starts[-1] + np.arange(np.count_nonzero(rows < 0))
        size = len(self._reach_rows) + len(rows)
        owners, factors = np.full(size, -1), np.ones(size)
        owners[rows] = responder.parents.repeat(responder.num_actions)
        factors[exit_rows] = exits.values * stage.scales.repeat(other)
        groups = Groups(starts, starts[:-1] + own, stage.successors, owners, factors)
        super().__init__(groups, defaults, budget)
        self._payoffs = stage.payoffs if player else stage.payoffs.transposed().scaled(-1.0)
        self._sizes = self._payoffs._replace(values=ROUNDING * np.abs(self._payoffs.values))
        self._earned = np.zeros(0)
        self._kept: tuple[Occupancy, Estimate] | None = None
        self._postponed: tuple[float, float] | None = None  # the arguments of a skipped solve
        self._pieces = -1, np.zeros(0, object)  # a version of the defaults, and those by port

    def solve(self, occupancy: Occupancy, smoothing: float, slack: float = 0.0) -> Estimate:
        """At a point that recurs, the way down takes the estimate of the last way up."""
        kept, self._kept, self._postponed = self._kept, None, (smoothing, slack)
        if kept and all(map(np.array_equal, kept[0], occupancy)):
            return kept[1]
        self._postponed, self._latest = None, self._estimate(occupancy, smoothing, slack)
        return self._latest

    def _estimate(self, occupancy: Occupancy, smoothing: float, slack: float) -> Estimate:
        reach, opposing = occupancy[self._player], occupancy[1 - self._player]
        responder, split = self._responder, len(opposing)
        self._earned = self._payoffs.times(reach, responder.num_sequences)
        given = np.empty(len(self._groups.owners))
        given[self._reach_rows] = self._stage.outflow(self._player, reach)
        given[self._rows] = self._earned[split:]
        values, prices = self._solve(given, opposing + smoothing, slack)
        return Estimate(
            value=float(opposing @ (values + self._earned[:split])),
            response=responder.plan(opposing, np.append(opposing, prices[self._rows])),
            prices=prices[self._reach_rows],
        )

    def plan(self, reach: Floats) -> Floats:
        return reach

    def cut(self, occupancy: Occupancy) -> Answer:
        if self._postponed:
            self.solve(occupancy, *self._postponed)
        self._kept = occupancy, self._latest
        (cover, cuts), reach = self._cover(True), occupancy[self._player]
        payoffs = self._earned.copy()
        payoffs[self._responder.num_inputs :] = cover.totals[self._rows]
        payoffs += self._sizes.times(reach, len(payoffs))
        if self._pieces[0] != self._defaults.version:
            pieces = np.concatenate([self._defaults.pieces[own] for own in self._sources])
            self._pieces = self._defaults.version, pieces
        corners = cover.corners[self._reach_rows]
        cornered = corners.nonzero()[0]
        return Answer(
            reach,
            self._responder.best_response_values(payoffs),
            (cover.groups, tuple(cuts), cover.weights),
            (cornered, corners[cornered]),
            np.maximum(cover.totals[self._reach_rows], 0),
            self._pieces[1],
            self._stage.ports[self._player],
        )
