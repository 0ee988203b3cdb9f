"""A policy's row, in any form that people hold it in, as probabilities of the legal actions."""

from collections.abc import Callable, Sequence
from typing import Any

from openspiel_hsvi.runtime.errors import InputError, shortened

# A row's sum may be this far from 1, which lets half precision and three decimals pass.
SUM_ERROR = 0.01 + 1e-9
# A masked softmax may leave this much on the illegal actions of a row.
ILLEGAL_MASS = 1e-6
MASK_AND_NORMALISE = (
    "Mask and normalise each row: set the illegal actions to 0, and divide by the sum of the rest."
)
_FOUR_DECIMALS = 5e-5  # what that rounding may cost each entry
_FORMS = (
    "Give {action: probability} by the actions' numbers or names, a list of such pairs with each "
    "action once, or a flat list with a probability for each action."
)


class _NoDistribution(Exception):
    """What is wrong with a row, as the end of a sentence about it."""


class RowReader:
    """Reads the rows of one policy, whose lists must all go by the same rule."""

    def __init__(self, num_actions: int) -> None:
        self._num_actions = num_actions
        self._rules: set[str] = set()  # those that some list so far has needed

    def read(
        self, row: Any, legal: list[int], names: Callable[[], list[str]], place: Callable[[], str]
    ) -> list[float]:
        """The probabilities of the `legal` actions, divided by their sum.

        `names` gives those actions' names, and `place` what a message calls the state.
        """
        try:
            given = _entries(row)
            if isinstance(given, list):
                given = self._by_position(given, legal)
            elif not all(type(action) is int for action in given):
                given = self._by_number(given, legal, names)
            chances = [given.pop(action, 0.0) for action in legal]
            if given and not sum(map(abs, given.values())) <= ILLEGAL_MASS:
                action = max(given, key=lambda action: abs(given[action]))
                raise _NoDistribution(
                    f"plays the action {action}, which is not legal there. Choose from {legal}. "
                    + MASK_AND_NORMALISE
                )
            return _normalised(chances, legal)
        except _NoDistribution as fault:
            raise InputError(f"the policy's row for {place()} {fault}") from None

    def _by_position(self, chances: list[float], legal: list[int]) -> dict[int, float]:
        """Reads a list, which has a place for each of the game's actions, or for each legal one."""
        is_full = len(chances) >= self._num_actions
        if is_full and len(chances) != len(legal):
            self._rules.add("all")
        elif len(chances) != len(legal):
            raise _NoDistribution(
                f"has {len(chances)} entries, and the game has {self._num_actions} actions, of "
                f"which {len(legal)} are legal there. Give an entry for each action."
            )
        elif legal != list(range(len(legal))):
            self._rules.add("legal")
        if len(self._rules) > 1:
            raise _NoDistribution(
                "is ambiguous: some rows list the legal actions only, and others all "
                f"{self._num_actions}. Write them all in one way, or as {{action: probability}}."
            )
        return dict(zip(range(len(chances)) if is_full else legal, chances, strict=True))

    def _by_number(
        self, given: dict[Any, float], legal: list[int], names: Callable[[], list[str]]
    ) -> dict[int, float]:
        """Reads a dict's keys as actions' numbers if they can all be, and else as names."""
        numbers = [_action_number(key) for key in given]
        if not all(number is not None and 0 <= number < self._num_actions for number in numbers):
            known = names()
            named = [_named_action(key, known, legal) for key in given]
            if any(number is not None for number in named) or None in numbers:
                numbers = named
                for key, number in zip(given, named, strict=True):
                    if number is None and not abs(given[key]) <= ILLEGAL_MASS:
                        raise _NoDistribution(
                            f"plays {shortened(repr(key), 60)}, which names no one legal action "
                            f"there. Use either their numbers, {legal}, or {known!s:.300}."
                        )
        pairs = [pair for pair in zip(numbers, given.values(), strict=True) if pair[0] is not None]
        if len(found := dict(pairs)) < len(pairs):
            raise _NoDistribution(f"has an action twice: {given!s:.200}. Give each action once.")
        return found  # type: ignore[return-value]


def _entries(row: Any) -> dict[Any, float] | list[float]:
    """A new dict by the row's own keys, or a list if it has none."""
    try:
        if hasattr(row, "items"):
            return {key: _number(chance) for key, chance in row.items()}
        if isinstance(row, str | bytes | set | frozenset):
            raise TypeError
        items = _listed(row) if hasattr(row, "tolist") else list(row)
        if not (items and isinstance(items[0], Sequence)):
            return list(map(_number, items))
        if len(given := {_key(key): _number(chance) for key, chance in items}) == len(items):
            return given
    except (TypeError, ValueError, RuntimeError, OverflowError):
        pass
    raise _NoDistribution(f"cannot be {row!r:.200}. {_FORMS}")


def _listed(array: Any) -> list[Any]:
    """An array's entries. A network's answer is often a batch of one row."""
    items = array.tolist()
    if items and isinstance(items[0], list):
        (items,) = items
    return items


def _number(value: Any) -> float:
    """A float from any Python number, or from a NumPy, PyTorch or JAX array of one entry."""
    if type(value) is float:
        return value
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, str | bytes):
        raise TypeError
    return float(value)


def _key(key: Any) -> Any:
    return key.item() if hasattr(key, "item") else key


def _action_number(key: Any) -> int | None:
    if isinstance(key := _key(key), str):
        return int(key) if key.strip().isdecimal() and len(key) < 19 else None
    if isinstance(key, float):
        return int(key) if key.is_integer() else None
    return int(key) if isinstance(key, int) else None


def _named_action(key: Any, names: list[str], legal: list[int]) -> int | None:
    """The one legal action with this name. Case counts only where it tells two actions apart."""
    for spell in (str.strip, lambda name: name.strip().casefold()) if isinstance(key, str) else ():
        found = [a for a, name in zip(legal, names, strict=True) if spell(name) == spell(key)]
        if len(found) == 1:
            return found[0]
    return None


def _normalised(chances: list[float], legal: list[int]) -> list[float]:
    total = sum(chances)
    if not (min(chances) >= 0 and total == total):
        fault, way_out = "has an entry that is negative or not a number", "Give probabilities."
    elif abs(total - 1) <= SUM_ERROR or (total > 0 and _is_rounded(chances, total)):
        return chances if total == 1 else [chance / total for chance in chances]
    else:
        fault, way_out = f"sums to {total:.9g} over the legal actions, not to 1", MASK_AND_NORMALISE
    raise _NoDistribution(f"{fault}: {dict(zip(legal, chances, strict=True))!s:.300}. {way_out}")


def _is_rounded(chances: list[float], total: float) -> bool:
    """Whether four decimals explain the sum, as they may among hundreds of actions."""
    is_near = abs(total - 1) <= _FOUR_DECIMALS * len(chances) + 1e-9
    return is_near and all(abs(chance - round(chance, 4)) <= 1e-7 for chance in chances)
