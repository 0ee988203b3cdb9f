"""The entries that the headers of `.pomdp` and `.dpomdp` files have in common."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from openspiel_hsvi.formats.statements import ANY, Fault, Members, Statement, Word, at_line
from openspiel_hsvi.models.tables import SUM_TOLERANCE
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError, near_matches, require_discount

START_KEYWORDS = ("start", "start include", "start exclude")
_EXAMPLES = {"discount": "discount: 0.95", "values": "values: reward"}


def add_entry(
    found: dict[str, Statement], statement: Statement, keywords: Sequence[str], is_late: bool
) -> None:
    """Files a statement that is no T, O or R. `is_late` says whether one of those came before."""
    keyword = statement.keyword
    if keyword not in keywords:
        raise InputError(
            f"{Word(keyword, 0)} is no keyword.{near_matches(keyword, keywords)} "
            "A line with a colon is an entry of the header, or starts with T, O or R."
        )
    entry = keyword.split()[0]
    if entry in found:
        raise InputError(f'"{entry}" was already given on line {found[entry].line}. Remove one.')
    if is_late:
        raise InputError(f'"{entry}" belongs to the header. Move it before the first T, O or R.')
    if statement.fields:
        raise InputError(f'"{entry}" has a second colon. Give each entry a line of its own.')
    found[entry] = statement


def require_entries_of(found: Mapping[str, Statement], wanted: Mapping[str, str], end: int) -> None:
    """`wanted` has an example of each entry, and `found` the statements before line `end`."""
    for entry, example in wanted.items():
        if entry not in found:
            raise Fault(f'the header has no "{entry}". Add {example}.', end)


def read_discount(found: Mapping[str, Statement], end: int, default: float | None) -> float:
    if "discount" not in found and default is not None:
        return default
    way_out = f"{_EXAMPLES['discount']}, or give --discount or --horizon"
    require_entries_of(found, {"discount": way_out}, end)
    with at_line(found["discount"].line):
        discount = only_word(found["discount"]).number()
        require_discount(discount)
    return discount


def probability(word: Word) -> float:
    if not 0 <= (number := word.number()) <= 1 + SUM_TOLERANCE:
        raise Fault(f"{word} is no probability. Give a number from 0 to 1.", word.line)
    return number


def only_word(statement: Statement) -> Word:
    if len(statement.data) != 1:
        raise Fault(
            f'"{statement.keyword}" takes one value, not {len(statement.data)}. '
            f"Write it as {_EXAMPLES[statement.keyword]}.",
            statement.data[1].line if statement.data else statement.line,
        )
    return statement.data[0]


def read_values(word: Word) -> Literal["reward", "cost"]:
    kind = word.text.lower().removesuffix("s")
    if kind not in ("reward", "cost"):
        raise Fault(f"the values cannot be {word}. Write reward or cost.", word.line)
    return "cost" if kind == "cost" else "reward"


def read_start(statement: Statement, states: Members) -> Floats:
    words, is_plain = statement.data, statement.keyword == "start"
    if not words:
        raise Fault("the start is empty. Write it as start: uniform.", statement.line)
    first = words[0]
    if (
        is_plain
        and len(words) == 1
        and first.text.lower() == "uniform"
        and not states.is_name(first)
    ):
        return np.full(states.size, 1 / states.size)
    # With one state, "0" is its index and "1" its probability.
    is_state = len(words) == 1 and (states.is_name(first) or first.is_index())
    is_state &= states.size > 1 or states.is_name(first) or first.text == "0"
    if is_plain and first.is_number() and not is_state:
        if len(words) != states.size:
            raise Fault(
                f"the start has {len(words)} probabilities for {states.size} states. "
                'Give one for each, or list states after "start include:".',
                statement.line,
            )
        return np.array(list(map(probability, words)))

    if is_plain and len(words) > 1:
        raise Fault(
            f"the start goes on after the state {first}. Give one state, or a probability for "
            'each, or list states after "start include:".',
            words[1].line,
        )
    is_listed = np.zeros(states.size, bool)
    for index in set(map(states.index, words)):
        is_listed[slice(None) if index == ANY else index] = True
    is_start = ~is_listed if statement.keyword == "start exclude" else is_listed
    if not is_start.any():
        raise Fault("the start excludes every state. Leave one in.", statement.line)
    return is_start / is_start.sum()
