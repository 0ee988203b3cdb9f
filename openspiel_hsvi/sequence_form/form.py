"""What best responses and CFR ask of a game, and whether that fits the memory.

They never need the payoff matrix A, which has an entry for each terminal history, but only its
products with plans. `SequenceForm`, `PublicTreeForm`, `StepForm` and the operators in `games/`
each have a way to get those.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

from numpy.typing import NDArray

from openspiel_hsvi.runtime import machine
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget, OutOfMemory, beyond_memory, counted
from openspiel_hsvi.runtime.errors import TooLarge
from openspiel_hsvi.sequence_form.treeplex import Treeplex

# A form that needs less is not to blame if a limit is too low for it.
_FEW_BYTES = 10_000_000

# A task that goes by parts would take days for more sequences.
MOST_STREAMED = 5e10


class Form(Protocol):
    """Two treeplexes and a payoff operator."""

    @property
    def treeplexes(self) -> tuple[Treeplex, ...]: ...

    @property
    def work(self) -> float:
        """About the number of operations in one product."""

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        """Sets `out` to what each of the player's sequences earns it against the opponent's plan.

        That is A y for player 0, and -x A for player 1. What lies below a zero of the plan is taken
        to be zero, and may be skipped.
        """


class Folded(Form, Protocol):
    """A smaller game with the same value, whose strategies are symmetric ones of the whole."""

    def unfolded(self, player: int, weights: NDArray) -> NDArray: ...


class Counted(Protocol):
    """A sequence form that knows each player's numbers of states and sequences."""

    def size(self, player: int) -> tuple[int, int]: ...


class Need(NamedTuple):
    """The bytes that a task takes beside the operator's own, with the treeplexes."""

    per_sequence: float
    per_state: float
    may_fold: bool = False  # whether a symmetric strategy will do
    # If not, the task goes by parts, and a form that has parts is charged only for its graph.
    is_whole: bool = True
    # Whether it only updates state by state, for which a game's own form may have smaller tables.
    is_swept: bool = False

    def bytes_for(self, sequences: float, states: float) -> float:
        return self.per_sequence * sequences + self.per_state * states


RESPONSES = Need(9, 32)  # one plan or one vector of values for each player
STREAMED = RESPONSES._replace(is_whole=False)  # the same, for one part at a time
GRAPH = Need(0, 0)  # only to look up the weights of a policy
REGRETS = Need(38, 44, may_fold=True, is_swept=True)


class Size(NamedTuple):
    """The size of a whole form, for both players together."""

    sequences: float
    states: float
    extra_bytes: float = 0.0  # to build and to hold its operator


# Sizes a form that is not finished, or returns None if that takes too long.
Estimate = Callable[[], Size | None]


@dataclass(frozen=True)
class FormRequest:
    """Which form is wanted, and what for. It turns counts into bytes for the budget's limit."""

    name: str  # of the game
    need: Need
    budget: Budget
    other_way: str = ""  # the end of the refusal
    is_limited: bool = True  # or else only the machine's free memory counts
    estimate: Estimate | None = None  # for a refusal that comes before the count has ended
    is_cut: bool = False  # whether the form is to be held only in parts
    # The most bytes that it has been asked for, which a form that is not finished needs at least.
    asked: list[float] = field(default_factory=lambda: [0.0], compare=False)

    @property
    def max_bytes(self) -> float:
        return self.budget.max_bytes if self.is_limited else math.inf

    @cached_property
    def _bytes_free(self) -> float:
        return machine.bytes_free()

    @property
    def most_sequences(self) -> float:
        if self.is_cut:
            return MOST_STREAMED
        return min(self.max_bytes, self._bytes_free) / max(self.need.per_sequence, 1)

    def with_parts(self) -> "FormRequest":
        """The request as it holds for a form that has parts."""
        if self.need.is_whole:
            return self
        return replace(self, need=GRAPH._replace(is_whole=False), is_cut=True)

    @contextlib.contextmanager
    def estimating(self, estimate: Estimate | None) -> Iterator["FormRequest"]:
        """A request whose refusals give the size of the whole form. An earlier estimate stays."""
        request = replace(self, estimate=self.estimate or estimate)
        try:
            yield request
        except OutOfMemory as stop:
            if request.estimate is not None:
                stop.size = request._estimated
            raise

    def could_hold(self, sequences: float, states: float) -> bool:
        """Whether some memory limit would allow so many on this machine."""
        return self.need.bytes_for(sequences, states) <= self._bytes_free

    def require_form(self, form: Counted) -> None:
        """Refuses a whole form that will not fit, without building it."""
        states, sequences = map(sum, zip(form.size(0), form.size(1), strict=True))
        self.require(sequences, states, 0, True)

    def require_streamable(self, sequences: float, is_exact: bool = False) -> None:
        """Refuses a form that is too large even by parts. The count is as in `require`."""
        self.budget.check()
        if sequences > MOST_STREAMED:
            size = _words(sequences, True) if is_exact else self._estimated()[0]
            size = size or f"its sequence form has over {MOST_STREAMED:.0e} sequences"
            raise TooLarge(
                f"{self.name} is too large: {size}, and exact best responses are limited to "
                f"{MOST_STREAMED:.0e}. Choose smaller parameters{self.other_way}."
            )

    def require(
        self, sequences: float, states: float = 0, extra_bytes: float = 0, is_exact: bool = False
    ) -> None:
        """Refuses a form that will not fit. Counts are both players', and minima unless exact."""
        self.budget.check()
        if self.is_cut:
            self.require_streamable(sequences, is_exact)
        needed = self.need.bytes_for(sequences, states) + extra_bytes
        self.asked[0] = max(self.asked[0], needed)
        if needed <= self.max_bytes and (needed < _FEW_BYTES or needed <= self._bytes_free):
            return
        if is_exact and needed < _FEW_BYTES:
            stop = OutOfMemory("the sequence form needs more memory. Raise memory_limit.")
            stop.size = lambda: (_words(sequences, True), needed)
            raise stop
        size, num_bytes = (_words(sequences, True), needed) if is_exact else self._estimated()
        limit = self.max_bytes if needed <= self._bytes_free else math.inf  # No limit would do.
        raise beyond_memory(self.name, size, num_bytes, limit, self.other_way)

    def _estimated(self) -> tuple[str, float | None]:
        if (size := self.estimate and self.estimate()) is None:
            return "", None
        needed = self.need.bytes_for(size.sequences, size.states) + size.extra_bytes
        # If that would fit, the memory went on something that the estimate leaves out.
        is_cause = not needed < max(min(self.max_bytes, self._bytes_free), self.asked[0])
        return _words(size.sequences, False), needed if is_cause else None


def _words(sequences: float, is_exact: bool) -> str:
    return f"its sequence form has {counted(sequences, is_exact)} sequences"
