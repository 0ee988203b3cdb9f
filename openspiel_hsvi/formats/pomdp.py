"""Reading `.pomdp` and `.mdp` files, and writing `.pomdp`.

They are read in Cassandra's format and its dialects, and written in the plain forms that other
tools read too.
"""

import difflib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from openspiel_hsvi.formats.cassandra import (
    START_KEYWORDS,
    Members,
    Statement,
    add_entry,
    before_any_keyword,
    decimal,
    declaration,
    only_word,
    read_discount,
    read_start,
    read_values,
    require_entries_of,
    spellings,
    split_lines,
    write_numbers,
    write_probabilities,
)
from openspiel_hsvi.formats.overlay import ANY, Overlay, require_outcomes
from openspiel_hsvi.formats.sizes import BYTES_PER_LISTED, afford_model
from openspiel_hsvi.formats.text import Fault, Word, at_line, in_file
from openspiel_hsvi.models.limits import require_entries, require_set_size
from openspiel_hsvi.models.momdp import MDP
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.posg import expected_rewards
from openspiel_hsvi.models.tables import BadRow
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

# The entries that the header must have, with an example of each.
_ENTRIES = {
    "values": "values: reward",
    "states": "states: left right",
    "actions": "actions: listen open",
    "observations": "observations: growl silence",
}
_KEYWORDS = (*_ENTRIES, "discount", *START_KEYWORDS)
_AGENTS = "agents"  # SDMS writes it. Cassandra's format has no such entry.
_FORMS = {
    "t": "T: action : state : next state, and then a probability",
    "o": "O: action : next state : observation, and then a probability",
    "r": "R: action : state : next state : observation, and then a reward",
}
_MDP_REWARD = "R: action : state : next state, and then a reward"
_SHORTCUTS = ("uniform", "identity", "reset")

_TABLES = ("t", "o", "r")
_MAX_FIELDS = 100


def parse_pomdp(text: str, path: Path, discount: float | None, budget: Budget) -> POMDP:
    """The model in the text of the file `path`. `discount` stands in for a missing one."""
    found: dict[str, Statement] = {}
    body, end = None, text.rstrip().count("\n") + 1
    with in_file(path):
        for statement in _statements(text, budget):
            with at_line(statement.line):
                if statement.keyword in _TABLES:
                    body = body or _PomdpTables(found, statement.line, discount, budget)
                    body.add(statement)
                else:
                    add_entry(found, statement, (*_KEYWORDS, _AGENTS), body is not None)
        with at_line(end):
            return (body or _PomdpTables(found, end, discount, budget)).model()


class _PomdpTables:
    """The tables, whose axes are in the order of the file's fields: the action comes first."""

    def __init__(
        self, found: Mapping[str, Statement], end: int, discount: float | None, budget: Budget
    ) -> None:
        self._budget = budget
        states, actions, *seen = _sets(found, end)
        # A file without observations holds an MDP, whose agent observes the state.
        self._is_mdp, observations = not seen, seen[0] if seen else states
        self._has_short_rewards = _AGENTS in found
        self._states, self._actions, self._observations = states, actions, observations
        self._discount = read_discount(found, end, discount)
        self._values = read_values(only_word(found["values"]))
        with at_line(found["actions"].line):
            require_entries(states.size * actions.size, "pairs of a state and an action")
        self._start = _start(found.get("start"), states)
        self._start_line = found["start"].line if "start" in found else None
        self._header_end = end
        self._fields = {
            "t": [actions, states, states],
            "o": [actions, states, observations],
            "r": [actions, states, states, observations],
        }
        listed = {"t": "transitions", "o": "observation probabilities", "r": None}
        self._tables = {
            kind: Overlay([members.size for members in fields], budget, listed[kind])
            for kind, fields in self._fields.items()
        }
        if self._is_mdp:
            self._tables["o"].write_many(
                [ANY], [np.arange(states.size)] * 2, np.ones(states.size), end
            )
            self._fields["r"].pop()
            self._tables["r"] = Overlay(self._tables["t"].shape, budget)

    def add(self, statement: Statement) -> None:
        kind, line = statement.keyword, statement.line
        table, fields = self._tables[kind], self._fields[kind]
        if self._is_mdp and kind == "o":
            raise Fault(
                f'the header has no "observations". Add {_ENTRIES["observations"]}.',
                self._header_end,
            )
        given, data = self._split(statement)
        if kind == "r":
            given, data = self._reward_fields(given, data)
        form = _MDP_REWARD if self._is_mdp and kind == "r" else _FORMS[kind]
        if not len(fields) - 2 <= len(given) <= len(fields):
            amount = "many" if len(given) > 2 else "few"
            raise InputError(f"the entry has too {amount} fields. Write it as {form}.")
        place = [members.index(word) for word, members in zip(given, fields, strict=False)]
        if kind == "r":
            write_numbers(table, place, data, Word.number, line, form)
        elif kind == "t" and len(place) < 3 and [word.text.lower() for word in data] == ["reset"]:
            row = [*place, ANY][:2]
            table.write([*row, ANY], 0.0, line)
            support = np.flatnonzero(self._start)
            table.write_many(row, [support], self._start[support], line)
        else:
            write_probabilities(table, place, data, 1, line, form)

    def _reward_fields(self, given: list[Word], data: list[Word]) -> tuple[list[Word], list[Word]]:
        """The fields and the data of a reward, with its dialect's short or long form undone."""
        if self._is_mdp and len(given) == 3 and len(data) == 2 and data[0].text == "*":
            return given, data[1:]
        if self._is_mdp and len(given) == 4 and given[3].text == "*":
            return given[:3], data
        if self._has_short_rewards and len(given) == 3 and not data:
            wildcards = [Word("*", given[2].line)] * (len(self._fields["r"]) - 2)
            return given[:2] + wildcards, given[2:]
        return given, data

    def _split(self, statement: Statement) -> tuple[list[Word], list[Word]]:
        """The fields and the data. The colon between them is optional, so the count decides."""
        given, words = [field[0] for field in statement.fields], statement.data
        rest = self._tables[statement.keyword].shape[len(given) :]
        is_shortcut = len(words) == 1 and words[0].text.lower() in _SHORTCUTS
        if not rest or (given and is_shortcut):
            return given, words
        if given and len(words) == math.prod(rest) and all(map(Word.is_number, words)):
            members = self._fields[statement.keyword][len(given)]
            if len(words) != 1 + math.prod(rest[1:]) or not members.has(words[0]):
                return given, words
            if words[0].line > given[-1].line:
                raise InputError(
                    "the two numbers after the last colon could be a row, or an index and "
                    "its entry. Remove that colon for a row, or put the index on its line."
                )
        return given + words[:1], words[1:]

    def model(self) -> POMDP:
        budget, num_entries = self._budget, sum(self._tables[k].num_listed for k in "to")
        require_outcomes(self._tables["t"], self._tables["o"])
        afford_model(budget, self._states.size, num_entries, BYTES_PER_LISTED)
        transitions = self._tables["t"].listed().transpose((1, 0, 2))
        observations = self._tables["o"].listed()

        def with_rewards(rewards: Floats) -> POMDP:
            budget.check()
            return (MDP if self._is_mdp else POMDP)(
                transitions,
                observations,
                rewards,
                self._start,
                self._discount,
                values=self._values,
                state_names=self._states.names,
                action_names=self._actions.names,
                observation_names=self._observations.names,
            )

        try:
            unpaid = with_rewards(np.zeros(transitions.shape[:2])).as_posg()
        except BadRow as error:
            line = self._line_of(error)
            raise (error if line is None else Fault(str(error), line)) from None
        read, num_axes = self._tables["r"].reader(), len(self._tables["r"].shape)
        rewards = expected_rewards(unpaid, lambda p: read((p[1], p[0], *p[3:5])[:num_axes]), budget)
        del unpaid
        return with_rewards(rewards[:, :, 0])

    def _line_of(self, error: BadRow) -> int | None:
        if error.table == "start":
            return self._start_line
        if error.table == "observations":
            return self._tables["o"].last_line(error.row)
        return self._tables["t"].last_line(error.row[::-1])


def _sets(found: Mapping[str, Statement], end: int) -> list[Members]:
    """The states, the actions, and the observations if there are any."""
    for entry in sorted(found.keys() & _ENTRIES.keys()):
        with at_line(found[entry].line):
            require_set_size(len(found[entry].data), entry)
    _refuse_lost_colons(found)
    require_entries_of(found, {k: v for k, v in _ENTRIES.items() if k != "observations"}, end)
    if _AGENTS in found:
        with at_line(found[_AGENTS].line):
            if (count := Members(found[_AGENTS].data, "agent").size) != 1:
                raise InputError(
                    f"the file has {count} agents, and a POMDP has one. If it is a game of two, "
                    "give it a name that ends in .dpomdp."
                )
    sets = []
    for kind in ("state", "action", "observation")[: 2 + ("observations" in found)]:
        statement = found[f"{kind}s"]
        words = statement.data
        # Numbers may be names here, unless the first looks like a count of the others.
        if (
            len(words) > 1
            and all(map(Word.is_number, words))
            and not all(map(Word.is_index, words))
        ):
            words = [word._replace(is_quoted=True) for word in words]
        elif len(words) > 1 and words[0].text != str(len(words) - 1):
            words = [word._replace(is_quoted=word.is_quoted or _is_whole(word)) for word in words]
        with at_line(statement.line):
            sets.append(Members(words, kind))
    return sets


def _is_whole(word: Word) -> bool:
    return word._replace(text=word.text.removeprefix("-")).is_index()


def _refuse_lost_colons(found: Mapping[str, Statement]) -> None:
    """Refuses a keyword without its colon, which the list of names before it would swallow."""
    missing = [entry for entry in _KEYWORDS if entry not in found]
    for entry in ("states", "actions", "observations"):
        words = found[entry].data if entry in found else []
        others = ({"states", "actions"} - {entry}) & found.keys()
        names = (word.text for other in others for word in found[other].data)
        operands = {"*", "uniform", "include", "exclude", *names}
        for before, word, after in zip(words, words[1:], [*words[2:], None], strict=False):
            text, is_first = word.text.lower(), word.line > before.line
            has_operand = after is not None and (after.text in operands or after.is_number())
            if text in missing:
                is_lost = is_first or has_operand
            else:
                is_lost = is_first and has_operand and _resembles_keyword(text, missing)
            if is_lost and not word.is_quoted:
                raise Fault(
                    f"{word} looks like a keyword, and has no colon after it. Correct it, or if it "
                    f"is one of the {entry}, put it in quotation marks.",
                    word.line,
                )


def _resembles_keyword(text: str, keywords: list[str]) -> bool:
    return text in _TABLES or bool(difflib.get_close_matches(text, keywords, cutoff=0.75))


def _start(statement: Statement | None, states: Members) -> Floats:
    if statement is None:
        return np.full(states.size, 1 / states.size)
    words = statement.data
    is_named = len(words) > 1 and not all(map(Word.is_number, words))
    if statement.keyword == "start" and is_named and states.is_name(words[0]):
        statement = Statement("start include", statement.line, [], words)
    return read_start(statement, states)


def _statements(text: str, budget: Budget) -> Iterator[Statement]:
    """The file's statements, in which a line end is only white space.

    A word alone between two colons is a field. Otherwise the one before a colon is a keyword.
    """
    statement: Statement | None = None
    words: list[Word] = []
    for line, parts in split_lines(text, budget):
        words += parts[0]
        for part in parts[1:]:
            if not words:
                raise Fault("a colon has nothing before it. Remove it, or fill the gap.", line)
            if statement is not None and statement.keyword in _TABLES and len(words) == 1:
                statement.fields.append(words)
                if len(statement.fields) > _MAX_FIELDS:
                    raise Fault("the entry has too many fields. Check the colons.", statement.line)
            else:
                length = 2 if _joined(words[-2:]) in START_KEYWORDS else 1
                yield from _ended(statement, words[:-length])
                statement = Statement(_joined(words[-length:]), words[-1].line, [])
            words = part
    yield from _ended(statement, words)


def _ended(statement: Statement | None, data: list[Word]) -> Iterator[Statement]:
    if statement is not None:
        statement.data = data
        yield statement
    elif data:
        raise before_any_keyword(data[0])


def _joined(words: list[Word]) -> str:
    return " ".join(word.text for word in words).lower()


def pomdp_text(model: POMDP, comment: str = "") -> str:
    """The file's text, which reads back as the same model, to the last bit."""
    return "".join(f"{line}\n" for line in _lines(model, comment))


def _lines(model: POMDP, comment: str) -> Iterator[str]:
    states, actions = spellings(model.state_names), spellings(model.action_names)
    seen = spellings(model.observation_names)
    yield from (f"# {line}" for line in comment.splitlines())
    yield from (f"discount: {decimal(model.discount)}", f"values: {model.values}")
    for entry, words in (("states", states), ("actions", actions), ("observations", seen)):
        yield f"{entry}: {declaration(words)}"
    yield "start: " + " ".join(map(decimal, model.start.tolist()))

    table = model.transitions
    chances = map(decimal, table.data.tolist())
    for s, a, following, chance in zip(*table.coords, chances, strict=True):
        yield f"T: {actions[a]} : {states[s]} : {states[following]} {chance}"
    table = model.observations
    chances = map(decimal, table.data.tolist())
    for a, s, z, chance in zip(*table.coords, chances, strict=True):
        yield f"O: {actions[a]} : {states[s]} : {seen[z]} {chance}"
    for s, a in np.argwhere(model.rewards):
        reward = decimal(float(model.rewards[s, a]))
        yield f"R: {actions[a]} : {states[s]} : * : * {reward}"
