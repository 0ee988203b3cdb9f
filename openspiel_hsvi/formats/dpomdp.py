"""Reading and writing `.dpomdp` files.

They are read as the MADP Toolbox specifies them and as SDMS writes them, and written in the plain
forms that other tools read too.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from openspiel_hsvi.formats.cassandra import (
    START_KEYWORDS,
    Members,
    Statement,
    add_entry,
    decimal,
    declaration,
    only_word,
    read_discount,
    read_start,
    read_values,
    require_entries_of,
    spellings,
    statements,
    write_numbers,
    write_probabilities,
)
from openspiel_hsvi.formats.overlay import ANY, Overlay, require_outcomes
from openspiel_hsvi.formats.sizes import BYTES_PER_LISTED, afford_model
from openspiel_hsvi.formats.text import Fault, Word, at_line, in_file, quoted
from openspiel_hsvi.models.limits import require_entries
from openspiel_hsvi.models.posg import POSG, expected_rewards
from openspiel_hsvi.models.tables import BadRow
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget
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
_KEYWORDS = (*_ENTRIES, "discount", *START_KEYWORDS[1:])

_FORMS = {
    "t": "T: actions : state : next state : probability",
    "o": "O: actions : next state : observations : probability",
    "r": "R: actions : state : next state : observations : reward",
}

# The sets that one field of a statement picks from: the states, or one for each agent.
_Field = Sequence[Members]


@dataclass(frozen=True)
class _Header:
    discount: float
    values: Literal["reward", "cost"]
    states: Members
    start: Floats
    start_line: int
    actions: tuple[Members, ...]
    observations: tuple[Members, ...]


def _read_header(found: Mapping[str, Statement], end: int, discount: float | None) -> _Header:
    """The header of the statements before line `end`. `discount` stands in for a missing one."""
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
    return _Header(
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


def parse_dpomdp(text: str, path: Path, discount: float | None, budget: Budget) -> POSG:
    """The model in the text of the file `path`. `discount` stands in for a missing one."""
    found: dict[str, Statement] = {}
    body, end = None, text.rstrip().count("\n") + 1
    with in_file(path):
        for statement in statements(text, budget):
            if statement.keyword in _FORMS:
                body = body or _DpomdpTables(_read_header(found, statement.line, discount), budget)
                with at_line(statement.line):
                    body.add(statement)
            else:
                with at_line(statement.line):
                    add_entry(found, statement, _KEYWORDS, body is not None)
        with at_line(end):
            return (body or _DpomdpTables(_read_header(found, end, discount), budget)).model()


class _DpomdpTables:
    """The tables, whose axes are in the order of the file's fields: the actions come first."""

    def __init__(self, header: _Header, budget: Budget) -> None:
        self._header, self._budget = header, budget
        actions, states, observations = header.actions, [header.states], header.observations
        self._fields: dict[str, list[_Field]] = {
            "t": [actions, states, states],
            "o": [actions, states, observations],
            "r": [actions, states, states, observations],
        }
        self._transitions = Overlay(_shape(self._fields["t"]), budget, "transitions")
        self._observations = Overlay(_shape(self._fields["o"]), budget, "observation probabilities")
        self._rewards = [Overlay(_shape(self._fields["r"]), budget) for _ in range(2)]
        self._reward_count: tuple[int, int] | None = None  # in an entry, and the first such line

    def add(self, statement: Statement) -> None:
        kind, given, data = statement.keyword, statement.fields, statement.data
        if not given:  # The specification lets `T: actions` end without a colon.
            given = [[word for word in data if word.line == statement.line]]
            data = data[len(given[0]) :]
        fields = self._fields[kind]
        if not len(fields) - 2 <= len(given) <= len(fields):
            amount = "many" if len(given) > 2 else "few"
            raise InputError(f"the line has too {amount} colons. Write it as {_FORMS[kind]}.")
        pairs = zip(given, fields, strict=False)
        place = [index for words, sets in pairs for index in _indices(words, sets)]
        rest = fields[len(given) :]
        if kind == "r":
            self._add_rewards(statement, place, rest, data)
            return
        table = self._transitions if kind == "t" else self._observations
        write_probabilities(table, place, data, len(fields[-1]), statement.line, _FORMS[kind])

    def _add_rewards(
        self, statement: Statement, place: list[int], rest: list[_Field], data: list[Word]
    ) -> None:
        # A row or a matrix starts on a new line. What stays on the line is a reward for each agent.
        is_inline = len(data) in (1, 2) and data[-1].line == statement.line
        is_entry = not rest or (len(rest) == 2 and (is_inline or len(data) == 1))
        count = 2 if is_entry and is_inline and len(data) == 2 else 1
        self._reward_count = self._reward_count or (count, statement.line)
        if is_entry:
            place = place + [ANY] * len(_shape(rest))
        for agent in range(count):
            words = data if count == 1 else data[agent : agent + 1]
            write_numbers(
                self._rewards[agent], place, words, Word.number, statement.line, _FORMS["r"]
            )
        if count != self._reward_count[0]:
            raise InputError(
                f"this line has {count} rewards in an entry, and line {self._reward_count[1]} has "
                f"{self._reward_count[0]}. Give one throughout, or one for each agent throughout."
            )

    def model(self) -> POSG:
        header, budget = self._header, self._budget
        require_outcomes(self._transitions, self._observations)
        num_entries = self._transitions.num_listed + self._observations.num_listed
        afford_model(budget, header.states.size, num_entries, BYTES_PER_LISTED)
        transitions = self._transitions.listed().transpose((2, 0, 1, 3))
        observations = self._observations.listed()

        def with_rewards(rewards: Floats) -> POSG:
            budget.check()
            return POSG(
                transitions,
                observations,
                rewards,
                header.start,
                header.discount,
                values=header.values,
                state_names=header.states.names,
                action_names=[_names(members) for members in header.actions],
                observation_names=[_names(members) for members in header.observations],
            )

        try:
            unpaid = with_rewards(np.zeros(transitions.shape[:3]))
        except BadRow as error:
            line = self._line_of(error)
            raise (error if line is None else Fault(str(error), line)) from None
        rewards = self._expected_rewards(unpaid, 0)
        if self._reward_count is not None and self._reward_count[0] == 2:
            self._require_constant_sum(unpaid, rewards, self._expected_rewards(unpaid, 1))
        del unpaid
        return with_rewards(rewards)

    def _line_of(self, error: BadRow) -> int | None:
        if error.table == "start":
            return self._header.start_line
        if error.table == "observations":
            return self._observations.last_line(error.row)
        return self._transitions.last_line((*error.row[1:], error.row[0]))

    def _expected_rewards(self, model: POSG, agent: int) -> Floats:
        read = self._rewards[agent].reader()
        return expected_rewards(model, lambda p: read((*p[1:3], p[0], *p[3:])), self._budget)

    def _require_constant_sum(self, model: POSG, first: Floats, second: Floats) -> None:
        sums = first + second
        usual = np.sort(sums, axis=None)[sums.size // 2]
        faults = np.abs(sums - usual) > 1e-9 * max(np.abs(first).max(), np.abs(second).max())
        for state, *actions in np.argwhere(faults)[:1].tolist():
            names = ", ".join(model.action_names[p][actions[p]] for p in (0, 1))
            assert self._reward_count is not None
            raise Fault(
                f"the agents' rewards sum to {sums[state, *actions]:g} in state "
                f'"{model.state_names[state]}" under ({names}), and to {usual:g} elsewhere. Only '
                "zero-sum and constant-sum games can be solved: give the first agent's alone.",
                self._rewards[0].last_line((*actions, state)) or self._reward_count[1],
            )


def _shape(fields: Sequence[_Field]) -> list[int]:
    return [members.size for sets in fields for members in sets]


def _names(members: Members) -> Sequence[str]:
    return members.names or [str(index) for index in range(members.size)]


def _indices(words: Sequence[Word], sets: _Field) -> list[int]:
    """A field's index in each of its sets, from a word for each, one `*`, or one joint index."""
    if len(words) == len(sets):
        return [members.index(word) for word, members in zip(words, sets, strict=True)]
    kind, sizes = sets[0].kind, _shape([sets])
    if len(sets) == 1:
        raise InputError(f"{len(words)} words stand for one state. Check the colons.")
    if len(words) == 1 and words[0].text == "*":
        return [ANY] * len(sets)
    if len(words) == 1 and words[0].is_index() and int(words[0].text) < math.prod(sizes):
        return list(divmod(int(words[0].text), sizes[1]))
    raise InputError(
        f"{quoted(' '.join(word.text for word in words))} is no joint {kind}. Give an {kind} for "
        f"each of the two agents, or *, or an index from 0 to {math.prod(sizes) - 1}."
    )


def dpomdp_text(model: POSG, comment: str = "") -> str:
    """The file's text, which reads back as the same model, to the last bit."""
    return "".join(f"{line}\n" for line in _lines(model, comment))


def _lines(model: POSG, comment: str) -> Iterator[str]:
    states = spellings(model.state_names)
    first, second = map(spellings, model.action_names)
    seen = list(map(spellings, model.observation_names))
    yield from (f"# {line}" for line in comment.splitlines())
    yield from ("agents: 2", f"discount: {decimal(model.discount)}", f"values: {model.values}")
    yield from (
        f"states: {declaration(states)}",
        "start:",
        " ".join(map(decimal, model.start.tolist())),
    )
    yield from ("actions:", declaration(first), declaration(second))
    yield from ("observations:", *map(declaration, seen))

    table = model.transitions
    chances = map(decimal, table.data.tolist())
    for s, a, b, following, chance in zip(*table.coords, chances, strict=True):
        yield f"T: {first[a]} {second[b]} : {states[s]} : {states[following]} : {chance}"
    table = model.observations
    chances = map(decimal, table.data.tolist())
    for a, b, s, y, z, chance in zip(*table.coords, chances, strict=True):
        yield f"O: {first[a]} {second[b]} : {states[s]} : {seen[0][y]} {seen[1][z]} : {chance}"
    for s, a, b in np.argwhere(model.rewards):
        reward = decimal(float(model.rewards[s, a, b]))
        yield f"R: {first[a]} {second[b]} : {states[s]} : * : * : {reward}"
