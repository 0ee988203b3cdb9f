"""A user's `Rule` as machine code, with the refusals of what it does wrong."""

import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from openspiel_hsvi.algorithms.rule import Rule, fingerprint
from openspiel_hsvi.runtime import compiled
from openspiel_hsvi.runtime.arrays import Document, Floats
from openspiel_hsvi.runtime.errors import InputError, shortened

_TOLERANCE = 1e-6  # of a strategy's sum
_MOST_COMPILED = 64  # rules whose kernels a process keeps at hand

_SHAPES = (
    "values and strategy are arrays of shape (actions,), memory is one of shape (actions, memory), "
    "and t is a float"
)

_Kernels = TypeVar("_Kernels")
_known: dict[tuple, Any] = {}


class CompiledRule:
    """A rule, which messages call `name`. Its checkpoint needs one of the same `identity`."""

    def __init__(self, rule: Rule, name: str, identity: str) -> None:
        self.rule, self._name, self._identity = rule, name, identity
        self.parameters = tuple(rule.parameters.values())

    def kernels(self, around: Callable[[Callable[..., float], Callable], _Kernels]) -> _Kernels:
        """What `around` makes of the rule's `visit` and its source.

        Raises `InputError`, with numba's line, if the rule does not compile.
        """
        rule = self.rule
        try:
            kinds = tuple(map(numba.typeof, self.parameters))
        except (ValueError, TypeError, NumbaError):
            raise InputError(
                f"numba cannot take the parameters of the rule {self._name}: "
                f"{rule.parameters!r:.200}. Give numbers, tuples or arrays."
            ) from None
        if (key := (fingerprint(rule.update), rule.memory, kinds, around)) not in _known:
            if len(_known) >= _MOST_COMPILED:
                del _known[next(iter(_known))]
            update = compiled.checked(rule.update)
            if not compiled.is_ours(rule.update):  # Ours may be on disk, within their kernels.
                self._compile(update, kinds)
            _known[key] = around(_visit_of(update, rule.memory), rule.update)
        return _known[key]

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Turns what a kernel raises into a refusal of the rule."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"the rule {self._name} fails: {type(error).__name__}: {shortened(str(error))}. "
                f"Correct its code, or its memory={self.rule.memory}: {_SHAPES}."
            ) from error

    def bad_answer(self, place: str, strategy: Floats) -> InputError:
        """The refusal of a state at which `visit` has returned no finite value."""
        if strategy.min() >= 0 and abs(strategy.sum() - 1) <= _TOLERANCE:
            return self._fault(place, "has returned NaN or an infinite value")
        shown = shortened(str(strategy.tolist()))
        return self._fault(place, f"has written no distribution, but {shown},")

    def require_numbers(self, memory: Floats, place: Callable[[int], str]) -> None:
        """Refuses NaN in some row of the memory, which a comparison in the rule may have hidden."""
        if len(found := np.flatnonzero(np.isnan(memory))):
            raise self._fault(place(found[0] // memory.shape[1]), "has written NaN to its memory")

    def export(self, memory: Floats) -> Document:
        return {"memory": memory, "rule": self._identity}

    def restore(self, saved: Document, memory: Floats) -> None:
        if saved["rule"] != self._identity:
            raise InputError(
                f"the checkpoint is of another rule called {self._name}: its code, its parameters "
                "or Python's version differ. Restore them, or name another checkpoint."
            )
        if saved["memory"].shape != memory.shape or np.isnan(saved["memory"]).any():
            raise ValueError("its memory is damaged")
        memory[:] = saved["memory"]

    def _fault(self, place: str, what: str) -> InputError:
        return InputError(
            f"the rule {self._name} {what} at {place}. "
            "Make it write numbers from 0 up that sum to 1, and return a finite value, also where "
            "all the values are 0 or huge."
        )

    def _compile(self, update: Callable, kinds: tuple) -> None:
        vector, matrix = numba.float64[::1], numba.float64[:, ::1]
        try:
            returned = compiled.compile_for(update, vector, vector, matrix, numba.float64, *kinds)
        except (NumbaError, UnsupportedBytecodeError) as error:
            raise InputError(
                f"the rule {self._name} does not compile: {_cause(error)}\nUse only what numba "
                f"supports, and put @numba.njit on the functions that it calls. Its {_SHAPES}."
            ) from None
        if not isinstance(returned, numba.types.Float | numba.types.Integer):
            raise InputError(
                f"the rule {self._name} returns {returned}, and not always a number. End it with "
                "the state's value to its parent, such as the old strategy's expected value."
            )


def _cause(error: Exception) -> str:
    """The gist of numba's message, and the line of the user's that it points at."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = [
        line for line in text.splitlines() if line.strip() and not line.startswith("Failed in")
    ]
    last = next((k for k, line in enumerate(lines) if not line.rstrip().endswith(":")), 0)
    gist = " ".join(line.strip() for line in lines[: last + 1])
    place = re.search(r'^File ".*", line \d+:\n(.+\n?){,4}', text, re.MULTILINE)
    return shortened(gist, 500) + (f"\n{place[0].rstrip()}" if place else "")


def _visit_of(rule: Callable[..., float], width: int) -> Callable[..., float]:
    """The call of a rule whose memory has `width` numbers for each action."""
    window = compiled.window

    @compiled.inlined
    def visit(
        behaviour: Floats,
        values: Floats,
        first: int,
        memory: Floats,
        row: int,
        count: int,
        t: float,
        parameters: tuple,
    ) -> float:
        """The value that the rule returns at a state, or NaN if it has written no distribution."""
        strategy, kept = window(behaviour, first, count), window(memory, row, (count, width))
        value = rule(window(values, first, count), strategy, kept, t, *parameters)
        total, is_negative = 0.0, False
        for action in range(count):
            total += strategy[action]
            is_negative |= strategy[action] < 0
        return value if abs(total - 1) <= _TOLERANCE and not is_negative else np.nan

    return visit
