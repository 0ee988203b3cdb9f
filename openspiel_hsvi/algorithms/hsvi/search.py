"""HSVI's main loop (Smith and Simmons, 2004), which all three families of bounds share.

    explore(b):  if the gap between the bounds at b is above b's threshold:
                     explore the successors of the optimistic plans that have an excess gap
                 back up both bounds at b

The optimistic plans come from a backup too, so a visit makes one on the way down as well. The
tuning is in `tactics`.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from openspiel_hsvi.algorithms.hsvi.tactics import Tactician, Tactics
from openspiel_hsvi.occupancy.stage import Occupancy
from openspiel_hsvi.runtime.budget import Budget


class Guarantee(NamedTuple):
    """A player's best strategy so far, and the most that its opponent can get against it."""

    value: float  # in the opponent's payoffs, and the game's units
    strategy: Any  # at the root, in the terms of the bounds that found it


class Visit(NamedTuple):
    """The arguments of one call of `explore`."""

    stage: int
    occupancy: Occupancy  # each reach vector sums to 1
    threshold: float  # the gap that is good enough here
    trajectories: float  # how many this visit may branch into
    is_repeat: bool = False  # whether a stage on the way here is being explored again


class Backup(Protocol):
    """Both bounds' solutions of a stage at an occupancy state."""

    @property
    def gap(self) -> float: ...

    @property
    def has_failed(self) -> bool:
        """Whether an LP was beyond every back end."""

    def next_visits(self, caution: float) -> Iterator[Visit]:
        """The successors to explore: those of the optimistic plans that have an excess gap."""

    def keep(self) -> Sequence[Guarantee]:
        """Makes the solutions part of the bounds. Returns their guarantees, at the root only."""


class StageBounds(Protocol):
    """The upper and the lower bound of one stage."""

    @property
    def most_ports(self) -> float:
        """The larger of the two players' numbers of ports."""

    def back_up(self, visit: Visit, earlier: Any) -> Backup:
        """Solves the stage. `earlier` is the visit's backup on the way down, if it has had one."""


class Bounds(Protocol):
    """All that differs between kinds of game: how a stage's bounds are kept and backed up."""

    @property
    def scale(self) -> float:
        """What one unit of the root's payoffs is worth in the game."""

    def first_guarantees(self) -> tuple[Guarantee, ...]: ...

    def begin(self) -> tuple[int, Occupancy]:
        """Starts an iteration. Returns the root and its occupancy state."""

    def abandon(self) -> None:
        """Ends an iteration that was cut short."""

    def __getitem__(self, stage: int) -> StageBounds: ...


class Search:
    """HSVI on a stage graph. `guarantees` is a certificate at every moment."""

    def __init__(self, bounds: Bounds, budget: Budget, tactics: Tactics) -> None:
        self._bounds, self._scale, self._budget = bounds, bounds.scale, budget
        self.guarantees = bounds.first_guarantees()
        self.iterations = 0
        self._tactician = Tactician(tactics, self._scale, self._gap)

    def iterate(self) -> None:
        """Explores from the root. An iteration that is cut short loses no finished backup."""
        self._descend(Visit(*self._bounds.begin(), *self._tactician.begin(self._gap)))
        self.iterations += 1
        self._tactician.end(self._gap)

    def _explore(self, visit: Visit) -> Iterator[Visit]:
        """The paper's `explore`. Each `yield` is a recursive call."""
        bounds, tactician = self._bounds[visit.stage], self._tactician
        caution = tactician.enter(bounds.most_ports, visit.is_repeat)
        backup = bounds.back_up(visit, None)
        while backup.gap > visit.threshold:
            successor = None
            for successor in backup.next_visits(caution):
                yield successor
            if successor is None:  # No successor has an excess gap.
                break
            backup = bounds.back_up(visit, backup)
            if not tactician.may_repeat(bounds.most_ports):
                break
            visit = visit._replace(is_repeat=True)
        tactician.has_failed |= backup.has_failed
        if found := backup.keep():
            self.offer(found)

    def _descend(self, root: Visit) -> None:
        """Runs the recursion of `_explore` on a list, since horizons of thousands occur."""
        stack = [self._explore(root)]
        try:
            while stack:
                self._budget.check()
                if (visit := next(stack[-1], None)) is None:
                    stack.pop()
                else:
                    stack.append(self._explore(visit))
        except BaseException:
            self._bounds.abandon()
            raise

    def offer(self, found: Sequence[Guarantee]) -> None:
        """Keeps, for each player, the better of its present guarantee and the one found."""
        pairs = zip(self.guarantees, found, strict=True)
        self.guarantees = tuple(min(pair, key=lambda each: each.value) for pair in pairs)

    @property
    def is_stalled(self) -> bool:
        """Whether the gap is as small as floating-point arithmetic lets it get."""
        return self._tactician.is_stalled(self._gap, self.iterations)

    @property
    def _gap(self) -> float:
        return (self.guarantees[0].value + self.guarantees[1].value) / self._scale
