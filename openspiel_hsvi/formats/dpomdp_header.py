"""The header of a `.dpomdp` file: what the agents, states, actions and observations are."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.errors import InputError, require_discount
from openspiel_hsvi.formats.statements import ANY, Fault, Members, Statement, Word, at_line
from openspiel_hsvi.models.limits import require_entries
from openspiel_hsvi.models.posg import SUM_TOLERANCE

# Each entry of the header, with an example for the message that misses it.
ENTRIES = {
    "agents": "agents: 2",
    "discount": "discount: 0.95",
    "values": "values: reward",
    "states": "states: left right",
    "start": "start: uniform",
    "actions": "actions: and then a line for each agent",
    "observations": "observations: and then a line for each agent",
}
KEYWORDS = (*ENTRIES, "start include", "start exclude")


@dataclass(frozen=True)
class Header:
    discount: float
    values: Literal["reward", "cost"]
    states: Members
    start: Floats
    start_line: int
    actions: tuple[Members, ...]
    observations: tuple[Members, ...]


def read_header(found: Mapping[str, Statement], end: int, discount: float | None) -> Header:
    """`found` has the statements before line `end`. `discount` stands in for a missing one."""
    for entry, example in ENTRIES.items():
        if entry not in found and (entry != "discount" or discount is None):
            flags = ", or give --discount or --horizon" if entry == "discount" else ""
            raise Fault(f'the header has no "{entry}". Add {example}{flags}.', end)

    with at_line(found["agents"].line):
        count = Members(found["agents"].data, "agent").size
        if count != 2:
            raise InputError(f"the file has {count} agents. Only games of two can be solved.")
    if "discount" in found:
        with at_line(found["discount"].line):
            discount = _only_word(found["discount"]).number()
            require_discount(discount)
    assert discount is not None
    with at_line(found["states"].line):
        states = Members(found["states"].data, "state")
    actions = _by_agent(found["actions"], "action")
    with at_line(found["actions"].line):
        pairs = states.size * math.prod(members.size for members in actions)
        require_entries(pairs, "pairs of a state and a joint action")
    return Header(
        discount=discount,
        values=_values(_only_word(found["values"])),
        states=states,
        start=_start(found["start"], states),
        start_line=found["start"].line,
        actions=actions,
        observations=_by_agent(found["observations"], "observation"),
    )


def probability(word: Word) -> float:
    if not 0 <= (number := word.number()) <= 1 + SUM_TOLERANCE:
        raise Fault(f"{word} is no probability. Give a number from 0 to 1.", word.line)
    return number


def _only_word(statement: Statement) -> Word:
    if len(statement.data) != 1:
        raise Fault(
            f'"{statement.keyword}" takes one value, not {len(statement.data)}. '
            f"Write it as {ENTRIES[statement.keyword]}.",
            statement.data[1].line if statement.data else statement.line,
        )
    return statement.data[0]


def _values(word: Word) -> Literal["reward", "cost"]:
    kind = word.text.lower().removesuffix("s")
    if kind not in ("reward", "cost"):
        raise Fault(f"the values cannot be {word}. Write reward or cost.", word.line)
    return "cost" if kind == "cost" else "reward"


def _by_agent(statement: Statement, kind: str) -> tuple[Members, ...]:
    lines = [list(words) for _, words in itertools.groupby(statement.data, lambda word: word.line)]
    if len(lines) != 2:
        raise Fault(
            f"the {kind}s need one line for each of the two agents, and have {len(lines)}. "
            "Give each agent a count or a list of names, on a line of its own.",
            statement.line,
        )
    sets = []
    for agent, words in enumerate(lines):
        with at_line(words[0].line):
            sets.append(Members(words, kind, f" of agent {agent}"))
    return tuple(sets)


def _start(statement: Statement, states: Members) -> Floats:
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
    for index in map(states.index, words):
        is_listed[slice(None) if index == ANY else index] = True
    is_start = ~is_listed if statement.keyword == "start exclude" else is_listed
    if not is_start.any():
        raise Fault("the start excludes every state. Leave one in.", statement.line)
    return is_start / is_start.sum()
