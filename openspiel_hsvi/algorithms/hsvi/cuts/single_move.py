"""The backups of a wide stage at which one player moves once, in public, as in Liar's Dice.

They are the LP of `backup`, in the smaller form of `lp.covering`. The mover covers its reach with
the stage's own pieces. Its opponent covers its reach in each successor, with the cuts there.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.hsvi.cuts.backup import StageEstimate
from openspiel_hsvi.algorithms.hsvi.cuts.cut import Answer, Blend
from openspiel_hsvi.algorithms.hsvi.cuts.lifting import Lifter
from openspiel_hsvi.algorithms.hsvi.cuts.pool import CutPool, is_ending
from openspiel_hsvi.lp.covering import (
    CORNER,
    DEFAULT,
    ROUNDING,
    WORST,
    Cover,
    Covering,
    Groups,
    Supply,
)
from openspiel_hsvi.occupancy.stage import (
    LEAST,
    MOST,
    UNIFORM_0,
    UNIFORM_1,
    Occupancy,
    Stage,
    StageGraph,
)
from openspiel_hsvi.runtime.arrays import Floats, offsets, ranges, sum_by, with_room
from openspiel_hsvi.runtime.budget import Budget

_SMALL_BLOCK = 10_000  # Fewer numbers need no look at the budget.

# With fewer ports, the general LP is as fast, and spares a first run the time to compile this one.
_LEAST_PORTS = 100
# Envelopes are held as dense matrices, of at most so many pairs of inputs.
_MOST_PAIRS = 300_000
# A solve is cut short after so many multiplications, some seconds' worth, and the next gets as many
# more. With hundreds of hands an exact one would take minutes, on cuts that are still poor.
_EFFORT = 4e9


class Defaults:
    """One player's cuts that cover a single input, for use where no backup's cut does better.

    Each stage has three dense matrices (own inputs, opponent's inputs) of the opponent's payoffs:
    those of the corner cuts, the worst prices of the removal cuts, and the *default* cuts. An
    input's default is the best on average of its corner cut and its pieces that end the game.
    """

    def __init__(self, graph: StageGraph, player: int, pool: CutPool, budget: Budget) -> None:
        self._graph, self._player, self.pool, self._budget = graph, player, pool, budget
        self.version = 0  # which counts the changes of defaults
        self.forget()

    def forget(self) -> None:
        """Drops all matrices, so that they are read from the envelopes again."""
        self._numbers, self._firsts, self._end = np.zeros(0), np.zeros(0, np.int64), 0
        self.pieces: dict[int, NDArray[np.object_]] = {}  # each input's default, or None
        self.magnitudes: dict[int, float] = {}  # No plans have a larger payoff.
        self._unended: set[int] = set()  # the stages whose endings are not known

    @property
    def supply(self) -> Supply:
        pool = self.pool
        return Supply(pool.numbers, pool.firsts, pool.counts, self._numbers, self._firsts)

    def prepare(self, stages: list[int]) -> None:
        """Brings the stages' matrices up to date."""
        for stage in stages:
            if stage not in self.pieces:
                self._read(stage)
        for stage in self._unended.intersection(stages) & self.pool.ended:
            self._choose(stage)

    def _read(self, stage: int) -> None:
        envelope, player = self._graph.envelope(stage), self._player
        own, other = envelope.num_inputs[player], envelope.num_inputs[1 - player]
        if own * other > _SMALL_BLOCK:
            self._budget.afford(100 * own * other)
        rows, columns, values = envelope.payoffs.transposed() if player else envelope.payoffs
        kinds = values[:, [UNIFORM_1, LEAST]] if player else -values[:, [UNIFORM_0, MOST]]
        self._numbers = with_room(self._numbers, self._end + 3 * own * other)
        self._firsts = with_room(self._firsts, stage + 1)
        self._firsts[stage], self._end = self._end, self._end + 3 * own * other
        block = self._block(stage, own, other).reshape(3, -1)
        block[CORNER], block[WORST] = (
            sum_by(rows * other + columns, v, own * other) for v in kinds.T
        )
        block[DEFAULT] = block[CORNER]
        self.pool.make_room(stage)
        self.magnitudes[stage] = float(np.abs(values).max(axis=1).sum())
        self._unended.add(stage)
        self.pieces[stage] = np.full(own, None, object)

    def _choose(self, stage: int) -> None:
        """Makes a piece that ends the game an input's default, where it beats the present one."""
        self.version += 1
        pieces, rows = self.pieces[stage], self.pool.rows(stage)
        values = rows[:, len(pieces) :]
        defaults = self._block(stage, len(pieces), values.shape[1])[DEFAULT]
        for piece, row in zip(self.pool.cuts[stage], values, strict=True):
            if is_ending(piece) and row.sum() < defaults[j := piece.route.inputs[0]].sum():
                pieces[j], defaults[j] = piece, row
        self._unended.remove(stage)

    def _block(self, stage: int, own: int, other: int) -> Floats:
        first = self._firsts[stage]
        return self._numbers[first : first + 3 * own * other].reshape(3, own, other)


def lone_mover(stage: Stage, lifters: Sequence[Lifter]) -> int | None:
    """The player who moves, if the stage is wide and has a single move, and otherwise None."""
    if not (lifters and lifters[0].is_complete):
        return None
    mover = int(stage.treeplexes[1].num_states > 0)
    own, pairs = stage.treeplexes[mover], np.diff(stage.ports[0]) * np.diff(stage.ports[1])
    pairs = np.append(pairs, own.num_inputs * stage.treeplexes[1 - mover].num_inputs)
    is_wide = min(map(stage.num_ports, (0, 1))) >= _LEAST_PORTS and pairs.max() <= _MOST_PAIRS
    return mover if is_wide and own.num_states == own.num_inputs else None


class _CoveringProgram:
    """A stage's LP as a `Covering`, with the interface of `StageProgram`.

    The covering is kept from a visit's way down to its way up, and longer while its point recurs.
    """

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
            covering = Covering(self._groups, defaults.supply, given, slack)
            self._recurs = self._recurs and is_same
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
        cuts = [
            pool.cuts[stage][k] for stage, k in zip(stages, cover.numbers.tolist(), strict=True)
        ]
        if is_last:
            pool.use(cuts)
            self._covering = self._covering if self._recurs else None
        return cover, cuts


class MoveProgram(_CoveringProgram):
    """The LP of the bound for which the mover commits."""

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
        # What the opponent gets on the way to each exit. Most games pay only where they end.
        payoffs = stage.payoffs.transposed() if player else stage.payoffs.scaled(-1.0)
        self._sequences = exits.columns
        self._on_the_way = payoffs.select(np.isin(payoffs.rows, [self._inputs, exits.columns]))

    def solve(self, occupancy: Occupancy, smoothing: float, slack: float = 0.0) -> StageEstimate:
        reach, opposing = occupancy[self._player], occupancy[1 - self._player]
        self._lifter.lift()
        given = np.append(reach, np.zeros(len(opposing)))
        values, prices = self._solve(given, opposing + smoothing, slack)
        # No piece undercuts an input's price. So that price, less what is paid on the way, is one
        # of each of its ports too.
        prices = prices[self._inputs]
        if len(self._on_the_way.rows):
            size = self._stage.treeplexes[self._player].num_sequences
            paid = self._on_the_way.times(opposing, size)
            prices -= paid[self._inputs] + paid[self._sequences] * (self._sequences != self._inputs)
        return StageEstimate(float(opposing @ values), opposing, prices / self._weights)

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


class AnswerProgram(_CoveringProgram):
    """The LP of the bound for which the mover's opponent commits."""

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
        self._kept: tuple[Occupancy, StageEstimate] | None = None
        self._postponed: tuple[float, float] | None = None  # the arguments of a skipped solve
        self._pieces = -1, np.zeros(0, object)  # a version of the defaults, and those by port

    def solve(self, occupancy: Occupancy, smoothing: float, slack: float = 0.0) -> StageEstimate:
        """Solves the LP. If the point recurs, the way down reuses the last way up's estimate."""
        kept, self._kept, self._postponed = self._kept, None, (smoothing, slack)
        if kept and all(map(np.array_equal, kept[0], occupancy)):
            return kept[1]
        self._postponed, self._latest = None, self._estimate(occupancy, smoothing, slack)
        return self._latest

    def _estimate(self, occupancy: Occupancy, smoothing: float, slack: float) -> StageEstimate:
        reach, opposing = occupancy[self._player], occupancy[1 - self._player]
        responder, split = self._responder, len(opposing)
        self._earned = self._payoffs.times(reach, responder.num_sequences)
        given = np.empty(len(self._groups.owners))
        given[self._reach_rows] = self._stage.outflow(self._player, reach)
        given[self._rows] = self._earned[split:]
        values, prices = self._solve(given, opposing + smoothing, slack)
        return StageEstimate(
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
            pieces = np.concatenate([self._defaults.pieces[stage] for stage in self._sources])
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
