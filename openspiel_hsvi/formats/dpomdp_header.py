"""The header of a `.dpomdp` file: what the agents, states, actions and observations are."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from openspiel_hsvi.formats.header import (
    START_KEYWORDS,
    only_word,
    read_discount,
    read_start,
    read_values,
    require_entries_of,
)
from openspiel_hsvi.formats.statements import Fault, Members, Statement, at_line
from openspiel_hsvi.models.limits import require_entries
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError

# Each entry of the header, with an example for the message that misses it.
_ENTRIES = {
    "agents": "agents: 2",
    "values": "values: reward",
    "states": "states: left right",
    "start": "start: uniform",
    "actions": "actions: and then a line for each agent",
    "observations": "observations: and then a line for each agent",
}
KEYWORDS = (*_ENTRIES, "discount", *START_KEYWORDS[1:])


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
    require_entries_of(found, _ENTRIES, end)
    with at_line(found["agents"].line):
        count = Members(found["agents"].data, "agent").size
        if count != 2:
            raise InputError(f"the file has {count} agents. Only games of two can be solved.")
    with at_line(found["states"].line):
        states = Members(found["states"].data, "state")
    actions = _by_agent(found["actions"], "action")
    with at_line(found["actions"].line):
        pairs = states.size * math.prod(members.size for members in actions)
        require_entries(pairs, "pairs of a state and a joint action")
    return Header(
        discount=read_discount(found, end, discount),
        values=read_values(only_word(found["values"])),
        states=states,
        start=read_start(found["start"], states),
        start_line=found["start"].line,
        actions=actions,
        observations=_by_agent(found["observations"], "observation"),
    )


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
