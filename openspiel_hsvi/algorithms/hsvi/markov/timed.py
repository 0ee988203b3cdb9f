"""HSVI on a Markov game with a horizon. A stage is a state at a time, and states are stepped once.

An iteration follows the optimistic plans of all times from the root, and steps the states at which
they leave the known ones. Then it backs up the bounds, one layer after the other. An
iteration that is stopped goes on where it was, in this run or from a checkpoint.
"""

from collections.abc import Sequence

import numpy as np

from openspiel_hsvi.algorithms.hsvi.markov.layers import LIKELY_STEPS, Sweep
from openspiel_hsvi.models.markov import END, FIRST, IS_STEPPED, REWARD, MarkovGame, indices
from openspiel_hsvi.models.timetable import Timetable
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.runtime.budget import OutOfMemory

# While states are left to step, an iteration aims for this share of the root's gap.
_TARGET = 0.3
_ENOUGH = 0.9  # of epsilon
# Before the next sweep the table grows so many times, and by at least so many entries.
_GROWTH, _LEAST_ENTRIES = 3, 20_000
# To step an entry takes about as long as to sweep so many.
_WORK_PER_ENTRY = 200


class TimedSearch:
    """The search on a game with a horizon. Each player keeps the strategy of its best sweep."""

    def __init__(self, game: MarkovGame, epsilon: float) -> None:
        assert game.horizon is not None
        self._game, self._horizon, self._epsilon = game, game.horizon, epsilon
        self.iterations, self.is_stalled = 0, False
        self._conceded: list[float] = game.table.conceded[game.root].tolist()
        nothing = np.zeros(0, np.int64)
        self._strategies = [Timetable(nothing, nothing, nothing, np.zeros(0))] * 2
        self._frontier = [(game.root, 0)]  # with each state's depth
        self._aside: list[tuple[int, int]] = []  # the same, for the other unstepped states
        self._inherited: list[int] = []  # the states that an older checkpoint has bounds for
        self._saved_gap = np.inf  # of a checkpoint, whose strategies are kept elsewhere
        self._known = game.num_entries  # when the iteration began
        self._sweep: Sweep | None = None  # the current one,
        self._threshold = 0.0  # and the gap that it aims for
        # The share of the threshold that a backup may lose.
        self._share = 0.25 / min(game.steps_worth(self._horizon), LIKELY_STEPS)
        self._tolerance, self._work = self._share * epsilon, 0.0

    def conceded(self) -> Sequence[float]:
        """The most that each player's opponent gets."""
        return self._conceded

    def conceded_at(self, step: int) -> Floats:
        """The most that each player's opponent gets from each state, after `step` steps."""
        sweep = Sweep(self._game, max(self._horizon - step, 0), self._tolerance, np.inf)
        sweep.widen()
        sweep.run()
        return sweep.conceded(np.arange(self._game.num_states))

    def strategies(self) -> list[Timetable]:
        return list(self._strategies)

    def iterate(self) -> None:
        sweep = self._sweep = self._sweep or self._begin_sweep()
        threshold, self._inherited = self._threshold, []
        try:
            sweep.run(enough=min(threshold, _ENOUGH * self._epsilon))
        except OutOfMemory:
            self._sweep = None  # There is no room to keep or to save it.
            raise
        finally:
            found = sweep.conceded(self._game.root).tolist()
            for player, conceded in enumerate(found):
                if conceded < self._conceded[player]:
                    self._strategies[player] = sweep.strategy(player)
                    self._conceded[player] = conceded
        (self._frontier, self._aside), self._work = sweep.frontier(), sweep.work
        self._sweep, self._known = None, self._game.num_entries
        self.iterations += 1
        if not self._frontier and sum(found) > threshold:  # The tolerance holds the gap open.
            self._share *= max(min(threshold / sum(found), 1.0) / 2, 1e-6)
            self.is_stalled = self._tolerance <= sweep.noise
        self.is_stalled |= sum(self._conceded) <= 0

    def export(self, numbers: Ints) -> Document:
        """The current iteration. States keep their numbers, so `numbers` is unused."""
        queues = self._frontier, self._aside
        frontier, aside = (np.array(queue, np.int64).reshape(-1, 2).T.copy() for queue in queues)
        return {
            "share": self._share,
            "gap": self._gap(),
            "tolerance": self._tolerance,
            "threshold": self._threshold,
            "work": self._work,
            "known": self._known,
            "frontier": frontier,
            "aside": aside,
            "inherited": np.array(self._inherited, np.int64),
            "sweep": self._sweep and self._sweep.export(),
        }

    def restore(self, saved: Document, numbers: Ints) -> None:
        """The inverse of `export`, which also reads older checkpoints.

        Those have bounds for each state and time, which are backups of their states. The first
        sweep backs up all those states at all times, and so has bounds that are as tight.
        """
        self._share = float(saved.get("share", self._share))
        if not 0 <= self._share <= 1:
            raise ValueError("its tolerance is no share")
        if "sweep" not in saved:
            self._inherited = np.unique(numbers).tolist() if "states" in saved else []
            return
        names = "tolerance", "threshold", "work", "known"
        self._tolerance, self._threshold, self._work, known = (float(saved[n]) for n in names)
        self._known, self._saved_gap, size = int(known), float(saved["gap"]), self._game.num_states
        if "table" in saved:  # A model has no state to step.
            self._inherited = indices(saved["inherited"], size).tolist()
            self._frontier, self._aside = (
                list(zip(indices(states, size).tolist(), depths.tolist(), strict=True))
                for states, depths in (saved["frontier"], saved["aside"])
            )
        if saved["sweep"] is not None:
            self._sweep = Sweep(self._game, self._horizon, self._tolerance, self._threshold / 2)
            self._sweep.restore(saved["sweep"])

    def _gap(self) -> float:
        return min(sum(self._conceded), self._saved_gap)

    def _begin_sweep(self) -> Sweep:
        is_closed, gap = self._step_frontier(), self._gap()
        threshold = min(_ENOUGH * self._epsilon, gap / 2)
        if not (is_closed or self._inherited):  # A coarse sweep would lose inherited bounds.
            threshold = max(threshold, _TARGET * gap)
        self._threshold, self._tolerance = threshold, self._share * max(threshold, 0.0)
        return Sweep(self._game, self._horizon, self._tolerance, threshold / 2)

    def _step_frontier(self) -> bool:
        """Steps the states that the last sweep's plans reached. Says whether it got to all."""
        game, known, worth = self._game, self._known, self._work / _WORK_PER_ENTRY
        for state in self._inherited:
            if not game.table.states.item(state, IS_STEPPED):
                game.step(state)
        if not self._step(self._frontier, known + max(_GROWTH * known, _LEAST_ENTRIES, worth)):
            return False
        # The next plans may well lead to the other states, which cost less than another sweep.
        self._step(self._aside, known + worth)
        return True

    def _step(self, queue: list[tuple[int, int]], most_entries: float) -> bool:
        """Steps the states, and then the nearest ones beyond, where any plan is optimistic."""
        game, seen = self._game, {REWARD, *(state for state, _ in queue)}
        for state, depth in queue:
            if not game.table.states.item(state, IS_STEPPED):
                if game.num_entries > most_entries:
                    return False
                game.step(state)
                first, end = game.table.states[state, FIRST : END + 1].tolist()
                if depth + 1 < self._horizon:
                    later = sorted(set(game.table.targets[first:end].tolist()) - seen)
                    seen.update(later)
                    queue.extend((target, depth + 1) for target in later)
        return True
