"""The errors that the package raises on purpose."""

import contextlib
import difflib
import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence


class InputError(ValueError):
    """The error for a game, a file, a policy or an argument that is refused.

    The message names the cause and the way out.
    """


class TooLarge(InputError):
    """A game that one way of solving it refuses for its size. Another may take it."""


class NeedsCfr(TooLarge):
    """A game that only the CFR methods take. The message ends with the command to use."""

    cause: str  # the message without that
    settings: Mapping[str, object]  # the arguments that the command needs


class NeedsTensors(InputError):
    """A phantom game whose strings forget. The CFR methods take the game of its tensors."""


class SolverError(RuntimeError):
    """The error for a linear program of which no LP solver found an optimum.

    The message says how each solver failed.
    """


class OtherSearch(Exception):
    """A checkpoint's bounds belong to other stages, or other units, than those in use now."""


@contextlib.contextmanager
def refusing_exhaustion() -> Iterator[None]:
    """Turns a `MemoryError` into a refusal. It may come anywhere, so no bound survives it."""
    try:
        yield
    except MemoryError:
        raise InputError(
            "the game needs more memory than this process may have. Choose a smaller game, or a "
            "--memory-limit (memory_limit=) that stops the run sooner."
        ) from None


def require_positive(name: str, value: object, way_out: str) -> None:
    """Refuses `value` unless it is a number above zero."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or math.isnan(value) or value <= 0:  # type: ignore[arg-type, operator]
        raise InputError(f"{name} must be a positive number, not {value!r}. {way_out}")


def require_count(name: str, value: object, way_out: str) -> None:
    """Refuses `value` unless it is a whole number above zero."""
    require_positive(name, value, way_out)
    if value % 1 != 0:  # type: ignore[operator]
        raise InputError(f"{name} must be a whole number, not {value!r}. {way_out}")


def require_memory_limit(memory_limit: float | None) -> None:
    if memory_limit is not None:
        require_positive("the memory limit", memory_limit, "Give gigabytes.")


def require_discount(discount: object) -> None:
    way_out = "Give a number above 0 and at most 1."
    require_positive("the discount", discount, way_out)
    if discount > 1:  # type: ignore[operator]
        raise InputError(f"the discount cannot be {discount!r}. {way_out}")


def require_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if isinstance(value, bool) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. Choose from {', '.join(map(str, choices))}.")


def near_matches(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests what was meant, with a space before it, or else nothing."""
    word = word.lower()[:100]  # Comparing is slow, and a file may hold anything.
    names = {name.lower(): name for name in itertools.islice(known, 10_000)}
    near = difflib.get_close_matches(word, names)
    near += [name for name in names if word and word in name and name not in near]
    meant = " or ".join(shortened(names[name], 60) for name in near[:3])
    return f" Did you mean {meant}?" if near else ""


def shortened(text: str, limit: int = 200) -> str:
    """`text` in at most `limit` characters, for a message. Both ends of a name say much."""
    if len(text) <= limit:
        return text
    kept = max(limit - len(" ... "), 2)
    return f"{text[: kept - kept // 3]} ... {text[len(text) - kept // 3 :]}"


def rough(count: float) -> str:
    """A count to two digits, for a message."""
    return f"{float(f'{count:.2g}'):,.0f}" if count < 1e9 else f"{count:.1e}"
