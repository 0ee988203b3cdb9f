"""Reading and writing `.osposg`, the format of Horák's solvers. It has no keywords."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from openspiel_hsvi.formats.cassandra import probability
from openspiel_hsvi.formats.sizes import BYTES_PER_LISTED, afford_model, has_more_words
from openspiel_hsvi.formats.text import Fault, Word, at_line, in_file
from openspiel_hsvi.models.limits import (
    MAX_ENTRIES,
    MAX_SET_SIZE,
    require_entries,
    require_set_size,
)
from openspiel_hsvi.models.names import distinct
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.models.tables import SUM_TOLERANCE, BadRow
from openspiel_hsvi.runtime.arrays import Floats, Ints, row_keys
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, require_discount

_COUNTS = (
    "states",
    "partitions",
    "actions of player 0",
    "actions of player 1",
    "observations",
    "transitions",
    "rewards",
)


class _Axis(NamedTuple):
    name: str
    size: int

    def index(self, word: Word) -> int:  # type: ignore[override]
        if not (word.is_index() and int(word.text) < self.size):
            way_out = f"Use a number from 0 to {self.size - 1}."
            raise Fault(f"there is no {self.name} {word}. {way_out}", word.line)
        return int(word.text)


class _Entries(NamedTuple):
    places: Ints  # (axes, entries)
    values: Floats
    lines: Ints

    def last_line(self, row: Sequence[int]) -> int | None:
        lines = self.lines[np.equal(self.places[: len(row)].T, row).all(axis=1)]
        return int(lines[-1]) if len(lines) else None


class _SectionReader:
    """The lines that are not blank, taken one section after the other."""

    def __init__(self, text: str) -> None:
        lines = text.split("\n")
        self.numbers = np.flatnonzero([bool(line) and not line.isspace() for line in lines]) + 1
        self._texts = list(filter(str.strip, lines))
        self._taken = 0
        # Only here can a comment not be a name.
        while self._taken < len(self._texts) and self._texts[self._taken].lstrip()[0] == "#":
            self._taken += 1

    def take(self, count: int, section: str) -> tuple[list[str], Ints]:
        span = slice(self._taken, self._taken + count)
        if span.stop > len(self._texts):
            raise Fault(
                f"the file ends before the end of {section}. "
                "Check that it is whole, and the counts on its first line.",
                int(self.numbers[-1]),
            )
        self._taken = span.stop
        return self._texts[span], self.numbers[span]

    def words(self, count: int, section: str) -> list[list[Word]]:
        texts, numbers = self.take(count, section)
        if has_more_words("\n".join(texts), MAX_ENTRIES):
            raise Fault(
                f"there are more than the limit of {MAX_ENTRIES:,} words in {section}. "
                "Use a smaller model.",
                int(numbers[0]),
            )
        return list(map(_words, texts, numbers.tolist()))

    def require_end(self) -> None:
        if self._taken < len(self._texts):
            raise Fault(
                "the file goes on after the initial belief. "
                "Remove the rest, or correct the counts on its first line.",
                int(self.numbers[self._taken]),
            )


def parse_osposg(text: str, path: Path, _: float | None, budget: Budget) -> OneSidedPOSG:
    """The game in the text of the file `path`, which always has its discount."""
    with in_file(path):
        lines = _SectionReader(text)
        (header,) = lines.words(1, "its first line")
        with at_line(header[0].line):
            counts, discount = _header(header)
            # A file that is shorter than it says is refused for that.
            states, entries = (min(counts[k], len(lines.numbers)) for k in (0, 5))
            afford_model(budget, states, entries, BYTES_PER_LISTED)
            return _model(lines, counts, discount)


def _header(words: list[Word]) -> tuple[list[int], float]:
    if len(words) != 8 or not all(map(Word.is_index, words[:7])):
        raise InputError(
            f"the first line must count the {', '.join(_COUNTS)}, and then give the discount. "
            "Write it as 143 21 145 13 2 2671 2671 0.95."
        )
    counts, discount = [int(word.text) for word in words[:7]], words[7].number()
    require_discount(discount)
    for count, things in zip(counts[:6], _COUNTS, strict=False):
        if count == 0:
            raise InputError(f"there are no {things}. A game needs one at least.")
    for place, (count, things) in enumerate(zip(counts, _COUNTS, strict=True)):
        (require_set_size if place < 5 else require_entries)(count, things)
    return counts, discount


def _model(lines: _SectionReader, counts: list[int], discount: float) -> OneSidedPOSG:
    kinds = ("state", "partition", "action of player 0", "action of player 1", "observation")
    state, partition, first, second, signal = map(_Axis, kinds, counts)
    state_names, partitions = _states(lines.words(state.size, "the states"), partition)
    # Nothing in the file refers to a name, so one may repeat.
    names = [
        distinct([text.strip() for text in lines.take(counts[k], f"the {_COUNTS[k]}")[0]])
        for k in (2, 3, 4)
    ]
    menus = [lines.words(axis.size, "the legal actions") for axis in (state, partition)][::-1]
    legal = [[list(map((first, second)[p].index, menu)) for menu in menus[p]] for p in (0, 1)]
    moves = _table(lines, counts[5], "transition", (state, first, second, signal, state))
    rewards = _table(lines, counts[6], "reward", (state, first, second))
    (belief,) = lines.words(1, "the initial belief")
    start = _start(belief, partitions, partition)
    lines.require_end()

    shape = state.size, first.size, second.size
    _require_single_rewards(rewards, shape)
    try:
        return OneSidedPOSG(
            sparse.coo_array((moves.values, tuple(moves.places)), (*shape, signal.size, shape[0])),
            sparse.coo_array((rewards.values, tuple(rewards.places)), shape),
            start,
            discount,
            partitions=partitions,
            legal_actions=legal,
            state_names=state_names,
            action_names=names[:2],
            observation_names=names[2],
        )
    except BadRow as error:
        if error.table == "start":
            line = belief[0].line
        elif error.table == "legal_actions":
            line = menus[error.row[0]][error.row[1]][0].line
        else:  # A row without entries is the fault of the line that makes it legal.
            table = rewards if error.table == "rewards" else moves
            line = table.last_line(error.row) or menus[1][error.row[0]][0].line
        raise Fault(str(error), line) from None


def _states(lines: list[list[Word]], partition: _Axis) -> tuple[Sequence[str], Ints]:
    for words in lines:
        if len(words) < 2:
            raise Fault(
                f"{words[0]} is not a state's name and its partition. "
                "Give both, and check the count of states on the first line.",
                words[0].line,
            )
    partitions = np.array([partition.index(words[-1]) for words in lines], np.int64)
    for empty in np.flatnonzero(np.bincount(partitions, minlength=partition.size) == 0)[:1]:
        raise InputError(f"partition {empty} has no state. Correct the count of partitions.")
    return distinct([" ".join(word.text for word in words[:-1]) for words in lines]), partitions


def _table(lines: _SectionReader, count: int, kind: str, axes: Sequence[_Axis]) -> _Entries:
    texts, numbers = lines.take(count, f"the {kind}s")
    row = np.dtype([("place", np.int64, len(axes)), ("value", np.float64)])
    least, most = (0, 1 + SUM_TOLERANCE) if kind == "transition" else (-np.inf, np.inf)
    for place in np.flatnonzero(np.fromiter(map(len, texts), np.int64) > MAX_SET_SIZE).tolist():
        _entry(_words(texts[place], int(numbers[place])), kind, axes)  # NumPy would hold its words.
    try:
        with warnings.catch_warnings(action="error"):
            rows = np.loadtxt(texts, row, comments=None, ndmin=1)
        places, values = rows["place"], rows["value"]
        is_known = (places >= 0) & (places < [axis.size for axis in axes])
        if is_known.all() and (np.isfinite(values) & (least <= values) & (values <= most)).all():
            return _Entries(places.T, values, numbers)
    except (ValueError, Warning):
        pass  # Reading word by word is much slower, and names the fault.
    entries = [_entry(_words(*line), kind, axes) for line in zip(texts, numbers, strict=True)]
    rows = np.array(entries, row)
    return _Entries(rows["place"].T, rows["value"], numbers)


def _entry(words: list[Word], kind: str, axes: Sequence[_Axis]) -> tuple[list[int], float]:
    if len(words) != len(axes) + 1:
        form = "s a0 a1 observation s' probability" if kind == "transition" else "s a0 a1 reward"
        raise Fault(
            f"a {kind} has {len(axes) + 1} numbers, and this line has {len(words)} words. "
            f"Write it as {form}, and check the counts on the first line.",
            words[0].line,
        )
    value = probability(words[-1]) if kind == "transition" else words[-1].number()
    return list(map(_Axis.index, axes, words)), value


def _require_single_rewards(rewards: _Entries, shape: Sequence[int]) -> None:
    keys = row_keys(rewards.places, shape)
    order = keys.argsort(kind="stable")
    for k in np.flatnonzero(keys[order[1:]] == keys[order[:-1]])[:1]:
        earlier, line = rewards.lines[order[k : k + 2]].tolist()
        raise Fault(f"this reward was already given on line {earlier}. Remove one.", line)


def _start(words: list[Word], partitions: Ints, partition: _Axis) -> Floats:
    members = np.flatnonzero(partitions == partition.index(words[0]))
    if len(words) != 1 + len(members):
        raise Fault(
            f"the initial belief has {len(words) - 1} probabilities for the {len(members)} states "
            f"of partition {words[0].text}. Give one for each, and check the counts on the first "
            "line.",
            words[0].line,
        )
    start = np.zeros(len(partitions))
    start[members] = list(map(probability, words[1:]))
    return start


def _words(text: str, line: int) -> list[Word]:
    if has_more_words(text, MAX_SET_SIZE + 1):
        raise Fault(f"the line lists more than the limit of {MAX_SET_SIZE:,}. Shorten it.", line)
    return [Word(word, line) for word in text.split()]


def osposg_text(model: OneSidedPOSG, comment: str = "") -> str:
    """The file's text, which reads back as the same model, to the last bit."""
    if comment:
        raise InputError("an .osposg file cannot hold a comment. Leave it out.")
    return "\n".join(_lines(model)) + "\n"


def _lines(model: OneSidedPOSG) -> Iterator[str]:
    names = [*model.action_names[0], *model.action_names[1], *model.observation_names]
    for name in (*model.state_names, *names):
        if name != " ".join(name.split()) or not name.isprintable():
            raise InputError(
                f"the name {name!r} cannot stand in an .osposg file. Choose one without control "
                "characters, and with no white space but single spaces between words."
            )
    sizes = model.num_states, model.num_partitions, *model.num_actions, model.num_observations
    yield _row(*sizes, model.transitions.nnz, model.rewards.nnz, model.discount)
    yield from map(_row, model.state_names, model.partitions.tolist())
    yield from names
    for player in (1, 0):
        yield from (_row(*menu) for menu in model.legal_actions[player])
    yield from _entries(model.transitions)
    yield from _entries(model.rewards)
    first = model.partitions[model.start.argmax()]
    yield _row(first, *model.start[model.partitions == first].tolist())


def _entries(table: sparse.coo_array) -> Iterator[str]:
    form = " ".join(["{}"] * (table.ndim + 1))
    return map(form.format, *(axis.tolist() for axis in table.coords), table.data.tolist())


def _row(*items: object) -> str:
    return " ".join(map(str, items))
