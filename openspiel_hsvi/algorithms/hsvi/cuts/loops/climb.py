"""One player's loops, on ever finer relaxations."""

import math

from openspiel_hsvi.algorithms.hsvi.cuts import ladder
from openspiel_hsvi.algorithms.hsvi.cuts.loops.horizon import find_endings, guarantee
from openspiel_hsvi.algorithms.hsvi.cuts.loops.loop import Loop
from openspiel_hsvi.algorithms.hsvi.cuts.loops.model import LongModel
from openspiel_hsvi.algorithms.hsvi.search import Guarantee
from openspiel_hsvi.runtime.arrays import Document

# A loop is left when the last third of its rounds has gained less than this share of the gap.
_STAGNATION, _LEAST_ROUNDS = 0.04, 9
# The share falls with this power of the classes, since each next loop takes far longer to catch up.
_FALL = 2
# A guarantee is worked out whenever the rounds have grown by this factor.
_GROWTH = 1.35
# The visits to the last steps, for each that the loop has had: on the way, and on leaving it.
_LAST_VISITS, _FINAL_VISITS = 0.15, 0.5
# A loop that gained this share of the gap on the one before earns the next its full share of time.
_GOOD_GAIN, _LEAST_WEIGHT = 0.2, 0.125


class Climb:
    """`best` is a guarantee in the true game throughout."""

    def __init__(self, model: LongModel, player: int) -> None:
        self._model, self._player = model, player
        self._loop = Loop(model, player, ladder.FIRST_CLASSES)
        self.best = Guarantee(math.inf, None)
        self.weight = 1.0  # with which it competes for time
        self._before = math.inf  # what the loop before this one conceded in its graph
        self._due = 1.0  # the rounds at the next guarantee

    def iterate(self, gap: float) -> float:
        """A round, and a guarantee if one is due. Returns the work that it took."""
        loop, work = self._loop, self._loop.work
        rounds, gap = len(loop.progress), gap / self._model.ratio
        gain = loop.progress[2 * rounds // 3 - 1] - loop.progress[-1] if rounds > 1 else math.inf
        least = _STAGNATION * (ladder.FIRST_CLASSES / loop.max_classes) ** _FALL * gap
        if rounds >= _LEAST_ROUNDS and gain < least and not loop.graph.is_exact:
            self._certify(_FINAL_VISITS)
            gain, self._before = self._before - loop.progress[-1], loop.progress[-1]
            self.weight = min(max(gain / (_GOOD_GAIN * gap), _LEAST_WEIGHT), 1.0)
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
        self._offer(guarantee(self._loop, {}))
        if endings := find_endings(self._loop, share * self._loop.num_visits):
            self._offer(guarantee(self._loop, endings))

    def _offer(self, found: Guarantee) -> None:
        if -math.inf < found.value < self.best.value:
            self.best = found
