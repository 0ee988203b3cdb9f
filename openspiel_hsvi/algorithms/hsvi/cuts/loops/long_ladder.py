"""The ladder of a model with a long horizon, which shares its time with each player's loops.

The loops give good bounds soon. Only the ladder can close the gap, so it never stops.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial

from openspiel_hsvi.algorithms.hsvi.cuts import ladder
from openspiel_hsvi.algorithms.hsvi.cuts.cut_strategy import CutStrategy
from openspiel_hsvi.algorithms.hsvi.cuts.ladder import Ladder
from openspiel_hsvi.algorithms.hsvi.cuts.loops.endings import find_endings, guarantee
from openspiel_hsvi.algorithms.hsvi.cuts.loops.loop_strategy import LoopStrategy
from openspiel_hsvi.algorithms.hsvi.cuts.loops.policy_iteration import LongModel, Loop, work_of
from openspiel_hsvi.algorithms.hsvi.search import Guarantee
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.occupancy.from_model.relaxation import Relaxation
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget

# With fewer discounted steps the ladder alone does as well.
_LEAST_STEPS = 25
# The ladder gets so much work first, in which it solves many games.
_HEAD_START = 1e6
# Then its weight falls from the first to the second, as its gap falls behind the certified one.
_MOST_WEIGHT, _LEAST_WEIGHT = 4.0, 0.1
_FALL = 8

# A loop is left when the last third of its rounds has gained less than this share of the gap.
_STAGNATION, _LEAST_ROUNDS = 0.04, 9
# The share falls with this power of the classes, since each next loop takes far longer to catch up.
_STAGNATION_POWER = 2
# A guarantee is worked out whenever the rounds have grown by this factor.
_GROWTH = 1.35
# The visits to the last steps, for each that the loop has had: on the way, and on leaving it.
_LAST_VISITS, _FINAL_VISITS = 0.15, 0.5
# A loop gets its full share of time if the last one gained this share of the gap on its
# predecessor.
_GOOD_GAIN, _LEAST_LOOP_WEIGHT = 0.2, 0.125


def is_long(game: Dynamics) -> bool:
    """Whether the model has a horizon that is long enough for loops to pay."""
    return game.horizon is not None and game.steps_worth() >= _LEAST_STEPS


class LongLadder(Ladder):
    """A `Ladder` that also runs loops.

    They start when the exact search has been given up, if play can come back to a state.
    """

    def __init__(
        self, game: Dynamics, values: Relaxation, epsilon: float, lp_solver: str, budget: Budget
    ) -> None:
        super().__init__(game, values, epsilon, lp_solver, budget)
        self._game, self._long_model = game, partial(LongModel, game, values, lp_solver, budget)
        self._loop_ladders: list[LoopLadder] = []
        self._spent = [0.0, 0.0, 0.0]  # work over weight: of each player's loops, and of the ladder
        self._head_start = _HEAD_START

    def iterate(self) -> None:
        self._finish_building()
        if not self._max_classes and self._attempt():
            self.iterations += 1
            return
        first = self._rungs[0]
        if not self._recurs or (first.graph.is_exact and first.search.iterations):
            super().iterate()
            return
        visits = self._relaxed_tactics.trajectories * (self._game.horizon or 0)
        if (work := visits * work_of(3 * self._max_classes)) <= self._head_start:
            super().iterate()
            self._head_start -= work
            return
        self._start_loops()
        gap, own_gap = sum(self.conceded()), sum(super().conceded())
        ratio = max(gap, 0) / own_gap if own_gap > 0 else 1.0
        # The ladder pays in advance, since its iterations take as long as the horizon is.
        cost = work / max(_MOST_WEIGHT * ratio**_FALL, _LEAST_WEIGHT)
        player = int(self._spent[1] < self._spent[0])
        if self._spent[player] <= self._spent[2] + cost:
            loops = self._loop_ladders[player]
            self._spent[player] += loops.iterate(gap) / loops.weight
            self.iterations += 1
        else:
            super().iterate()
            self._spent[2] += cost

    def conceded(self) -> list[float]:
        values = super().conceded()
        for player in self._leading():
            values[player] = self._loop_ladders[player].best.value
        return values

    def strategies(self) -> Sequence[CutStrategy | LoopStrategy]:
        strategies = list(super().strategies())
        for player in self._leading():
            strategies[player] = self._loop_ladders[player].best.strategy
        return strategies

    def export(self) -> Document:
        return super().export() | {"loops": [loops.export() for loops in self._loop_ladders]}

    def restore(self, saved: Document) -> None:
        super().restore(saved)
        if saved.get("loops"):
            self._start_loops()
            for loops, section in zip(self._loop_ladders, saved["loops"], strict=True):
                loops.restore(section)

    @cached_property
    def _recurs(self) -> bool:
        return self._game.longest_path(self._game.is_live) is None

    def _start_loops(self) -> None:
        if not self._loop_ladders:
            model = self._long_model()
            self._loop_ladders = [LoopLadder(model, player) for player in (0, 1)]

    def _leading(self) -> list[int]:
        """The players whose loops have done better than the ladder."""
        pairs = enumerate(zip(self._loop_ladders, self.best, strict=False))
        return [p for p, (loops, best) in pairs if loops.best.value < best.guarantee.value]


class LoopLadder:
    """One player's loops, on ever finer relaxations. `best` holds in the true game throughout."""

    def __init__(self, model: LongModel, player: int) -> None:
        self._model, self._player = model, player
        self._loop = Loop(model, player, ladder.FIRST_CLASSES)
        self.best = Guarantee(math.inf, None)
        self.weight = 1.0  # with which it competes for time
        self._before = math.inf  # what the loop before this one conceded in its graph
        self._due = 1.0  # the rounds at the next guarantee

    def iterate(self, gap: float) -> float:
        """Runs a round, and computes a guarantee if one is due. Returns the work that it took."""
        loop, work = self._loop, self._loop.work
        rounds, gap = len(loop.progress), gap / self._model.ratio
        gain = loop.progress[2 * rounds // 3 - 1] - loop.progress[-1] if rounds > 1 else math.inf
        least = _STAGNATION * (ladder.FIRST_CLASSES / loop.max_classes) ** _STAGNATION_POWER * gap
        if rounds >= _LEAST_ROUNDS and gain < least and not loop.graph.is_exact:
            self._certify(_FINAL_VISITS)
            gain, self._before = self._before - loop.progress[-1], loop.progress[-1]
            self.weight = min(max(gain / (_GOOD_GAIN * gap), _LEAST_LOOP_WEIGHT), 1.0)
            limit = max(2 * loop.max_classes, loop.graph.revealer.most_refused)
            self._loop, self._due = Loop(self._model, self._player, limit), 1.0
        elif not self._is_due():  # Or else a limit has cut the guarantee short.
            loop.improve()
        if self._is_due():
            self._certify(_LAST_VISITS)
            self._due = _GROWTH * len(loop.progress)
        return loop.work - work

    def export(self) -> Document:
        return self._loop.export()

    def restore(self, saved: Document) -> None:
        loop = Loop(self._model, self._player, int(saved["limit"]))
        loop.restore(saved)
        self._loop = loop

    def _is_due(self) -> bool:
        progress = self._loop.progress
        return len(progress) >= self._due and progress[-1] < self._before

    def _certify(self, share: float) -> None:
        """Offers the loop's guarantees in the true game, without endings and with them."""
        self._offer(guarantee(self._loop, {}))
        if endings := find_endings(self._loop, share * self._loop.num_visits):
            self._offer(guarantee(self._loop, endings))

    def _offer(self, found: Guarantee) -> None:
        if -math.inf < found.value < self.best.value:
            self.best = found
