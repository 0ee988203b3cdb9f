"""HSVI's search, for graphs on which its thresholds would end a trajectory too late."""

from collections.abc import Iterator

from openspiel_hsvi.algorithms.hsvi.cuts.bounds import CutBounds
from openspiel_hsvi.algorithms.hsvi.search import Search, Tactics, Visit
from openspiel_hsvi.runtime.budget import Budget

_TACTICS = Tactics(trajectories=4.0, caution=0.9, target=0.3)


def work_of(num_ports: float) -> float:
    """About the microseconds of a visit to a stage. Going by a clock would make runs differ."""
    return 300 + num_ports**2 / 4


class ShallowSearch(Search):
    """A search whose trajectories have a greatest depth, and start anywhere. An error ends it."""

    def __init__(self, bounds: CutBounds, budget: Budget, depth: int) -> None:
        super().__init__(bounds, budget, _TACTICS)
        self._steps_left, self.num_visits, self.work = depth, 0, 0.0

    def explore(self, visit: Visit) -> None:
        self._descend(visit)

    def _explore(self, visit: Visit) -> Iterator[Visit]:
        """As in any search, but no stage is explored twice in one visit."""
        bounds = self._bounds[visit.stage]
        self.num_visits, self.work = self.num_visits + 1, self.work + work_of(bounds.most_ports)
        backup = bounds.back_up(visit, None)
        if self._steps_left > 0 and backup.gap > visit.threshold:
            self._steps_left -= 1
            yield from backup.next_visits(self._tactician.enter(bounds.most_ports, False))
            self._steps_left += 1
            backup = bounds.back_up(visit, backup)
        if found := backup.keep():
            self.offer(found)
