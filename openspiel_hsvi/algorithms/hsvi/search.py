"""The search: trajectories from the root along which both bounds are tightened."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from openspiel_hsvi.budget import Budget
from openspiel_hsvi.occupancy.stage import Occupancy

# While the gap does not move, one iteration in so many is fully optimistic, as convergence needs.
_CAUTION_PERIOD = 4
# A few cuts settle a stage with so few ports, so it is explored again until it meets its threshold.
# Otherwise a long game would need an iteration for each step.
_NARROW_PORTS = 12
# Each first visit to such a stage pays for this many repeated ones, or fewer to wider stages.
_REPEATS = 16

# Below this gap, in units of the root's payoffs, the LPs' tolerances may be what holds it open.
_SMALL_GAP = 1e-6
_PATIENCE = 30


class Tactics(NamedTuple):
    trajectories: float = 64.0  # An iteration branches into about this many at most.
    # Optimistic plans swing between extremes. Keeping this share of the committed plans damps that.
    caution: float = 0.0
    # An iteration aims for this share of the root's gap,
    target: float = 0.1
    pressure: float = 1.0  # divided by 1 plus this for each iteration since the gap last moved.
    # It does not aim below this gap, in the game's units, unless to halve the present one.
    enough: float = 0.0


class Guarantee(NamedTuple):
    """A player's best strategy so far, and the most that its opponent can get against it."""

    value: float  # in the opponent's payoffs, and the game's units
    strategy: Any  # at the root, in the terms of the bounds that found it


class Visit(NamedTuple):
    stage: int
    occupancy: Occupancy  # each reach vector sums to 1
    threshold: float  # the gap that is good enough here
    trajectories: float
    is_repeat: bool = False


class Backup(Protocol):
    """Both bounds' solutions of a stage at an occupancy state."""

    @property
    def gap(self) -> float: ...

    @property
    def has_failed(self) -> bool:
        """Whether an LP was beyond every back end."""

    def next_visits(self, caution: float) -> Iterator[Visit]: ...

    def keep(self) -> Sequence[Guarantee]:
        """Sees that the bounds have the solutions. At the root it returns their guarantees."""


class StageBounds(Protocol):
    @property
    def most_ports(self) -> float:
        """Of either player."""

    def back_up(self, visit: Visit, earlier: Any) -> Backup:
        """`earlier` is the visit's backup from before its successors were explored, if any."""


class Bounds(Protocol):
    """All that differs between classes of games: how a stage's bounds are kept and backed up."""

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
        self._bounds, self._scale = bounds, bounds.scale
        self._budget, self._tactics = budget, tactics
        self.guarantees = bounds.first_guarantees()
        self.iterations = 0
        self._has_failed = False  # whether some LP was beyond every back end
        self._repeats = 0.0  # the repeated visits that this iteration may still make
        self._last_progress = 0, self._gap

    @property
    def is_stalled(self) -> bool:
        """Whether the gap is as small as floating-point arithmetic lets it get."""
        is_idle = self._idle_iterations > _PATIENCE + self.iterations // 4
        return self._gap <= 0 or (is_idle and (self._gap < _SMALL_GAP or self._has_failed))

    @property
    def _idle_iterations(self) -> int:
        return self.iterations - self._last_progress[0]

    @property
    def _caution(self) -> float:
        return self._tactics.caution if (self._idle_iterations + 1) % _CAUTION_PERIOD else 0.0

    @property
    def _gap(self) -> float:
        return (self.guarantees[0].value + self.guarantees[1].value) / self._scale

    def iterate(self) -> None:
        """Explores from the root. It may be cut short at any point, and loses no finished cut."""
        gap, enough = max(self._gap, 0), self._tactics.enough / self._scale
        threshold = max(self._tactics.target * gap, min(enough, gap / 2))
        threshold /= 1 + self._tactics.pressure * self._idle_iterations
        root = Visit(*self._bounds.begin(), threshold, self._tactics.trajectories)
        # Generators stand in for recursion, since horizons of thousands occur.
        stack, self._repeats = [self._explore(root)], 0.0
        try:
            while stack:
                self._budget.check()
                visit = next(stack[-1], None)
                if visit is None:
                    stack.pop()
                else:
                    stack.append(self._explore(visit))
        except BaseException:
            self._bounds.abandon()
            raise
        self.iterations += 1
        if self._gap < 0.99 * self._last_progress[1]:
            self._last_progress = self.iterations, self._gap

    def offer(self, found: Sequence[Guarantee]) -> None:
        pairs = zip(self.guarantees, found, strict=True)
        self.guarantees = tuple(min(pair, key=lambda own: own.value) for pair in pairs)

    def _explore(self, visit: Visit) -> Iterator[Visit]:
        """Backs up both bounds, yields the successors to explore, and backs up again."""
        bounds = self._bounds[visit.stage]
        width = bounds.most_ports / _NARROW_PORTS
        is_narrow = width <= 1
        caution = 0.0 if is_narrow else self._caution
        if visit.is_repeat:
            self._repeats -= max(width, 1)
        elif is_narrow:
            self._repeats += _REPEATS

        backup = bounds.back_up(visit, None)
        while backup.gap > visit.threshold:
            has_explored = False
            for later in backup.next_visits(caution):
                has_explored = True
                yield later
            if not has_explored:
                break
            backup = bounds.back_up(visit, backup)
            if not (is_narrow and self._repeats > 0):
                break
            visit = visit._replace(is_repeat=True)
        self._has_failed |= backup.has_failed
        if found := backup.keep():
            self.offer(found)
