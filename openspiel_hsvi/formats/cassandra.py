"""What `.pomdp` and `.dpomdp` files share, since both descend from Cassandra's format.

That is their statements and sets, their header, their T, O and R entries, and the spelling of names
and numbers when they are written.
"""

import copy
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from openspiel_hsvi.formats.overlay import ANY, Overlay
from openspiel_hsvi.formats.sizes import has_more_words
from openspiel_hsvi.formats.text import Fault, Word, at_line, quoted
from openspiel_hsvi.models.limits import MAX_ENTRIES, MAX_SET_SIZE, require_set_size
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.models.tables import SUM_TOLERANCE
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, near_matches, require_discount

_TOKEN = re.compile(r'"[^"]*"|[:"]|[^\s:"]+')
_CONTENT = re.compile(r"(?m)^[^\S\n]*+[^\s#][^#\n]*")
# A line of so many characters is afforded before its words become objects.
_LONG_LINE, _BYTES_PER_WORD, _SECONDS_PER_WORD = 100_000, 180, 4e-7
_MAX_COLONS = 1_000_000  # on one line

START_KEYWORDS = ("start", "start include", "start exclude")
_EXAMPLES = {"discount": "discount: 0.95", "values": "values: reward"}

# What the grammars of MADP and pomdp-solve take as a name, and the words that they reserve.
_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_RESERVED = re.compile(
    r"(?i)agents|discount|values|states|actions|observations|start|include|exclude|reset|uniform"
    r"|identity|rewards?|costs?|[tor]"
)


@dataclass
class Statement:
    """A line with colons, and the lines without any that follow it."""

    keyword: str  # before the first colon, in lower case
    line: int
    fields: list[list[Word]]  # between two colons
    data: list[Word] = field(default_factory=list)  # after the last colon


def split_lines(text: str, budget: Budget) -> Iterator[tuple[int, list[list[Word]]]]:
    """The number of each line with words, and its words before, between and after the colons."""
    _require_short_lists(text)
    line, position = 1, 0
    for match in _CONTENT.finditer(text):
        line += text.count("\n", position, start := match.start())
        position, content = start, match[0]
        _afford_line(content, budget)
        if len(content) > _MAX_COLONS and content.count(":") > _MAX_COLONS:
            raise Fault(
                f"the line has more than the limit of {_MAX_COLONS:,} colons. Break it up.", line
            )
        parts: list[list[Word]] = [[]]
        words: dict[str, Word] = {}  # A long row repeats few words, which then share their memory.
        for token in _TOKEN.findall(content):
            if token == ":":
                parts.append([])
            elif token == '"':
                raise Fault("a quotation mark is not closed. Close it on the same line.", line)
            else:
                if token not in words:
                    words[token] = Word(token.strip('"'), line, token[0] == '"')
                parts[-1].append(words[token])
        yield line, parts


def _afford_line(content: str, budget: Budget) -> None:
    if len(content) < _LONG_LINE:
        budget.check()
        return
    count = content.count(" ") + content.count("\t")
    budget.reserve(_BYTES_PER_WORD * count)
    budget.afford_seconds(_SECONDS_PER_WORD * count)


def _require_short_lists(text: str) -> None:
    """Refuses too many words between two colons, before they cost time and memory."""
    shortest = 2 * MAX_SET_SIZE
    for match in re.finditer(rf":[^:]{{{shortest},}}+", ":" + text if len(text) > shortest else ""):
        before = match.string[max(match.start() - 40, 0) : match.start()].lower()
        is_set = re.search(r"(\A|\b(agents|states|actions|observations)\W*)\Z", before)
        # Each of two agents may have a set, and the next keyword is counted too.
        limit = MAX_SET_SIZE * (1 if is_set[2] == "states" else 2) if is_set else MAX_ENTRIES
        words = match[0]
        if has_more_words(words, limit + 5) or words.count('"') > 2 * (limit + 5):
            # A comment is cheap to skip, so it may be as long as it likes.
            words = re.sub(r"#.*", "", words) if words.count("#") <= MAX_SET_SIZE else words
            if has_more_words(words, limit + 5) or words.count('"') > 2 * (limit + 5):
                raise Fault(
                    f"this entry has more than the limit of {limit:,} words. Use a smaller "
                    "model, or give only the numbers that are not 0, one at a time.",
                    text.count("\n", 0, match.start()) + 1,
                )


def statements(text: str, budget: Budget) -> Iterator[Statement]:
    statement = None
    for line, parts in split_lines(text, budget):
        if len(parts) > 1:
            if statement is not None:
                yield statement
            keyword = " ".join(word.text for word in parts[0]).lower()
            statement = Statement(keyword, line, parts[1:-1], parts[-1])
        elif statement is not None:
            statement.data += parts[0]
        elif parts[0]:
            raise before_any_keyword(parts[0][0])
    if statement is not None:
        yield statement


def before_any_keyword(word: Word) -> Fault:
    way_out = "Start the file with its header, and any comment with #."
    return Fault(f"{word} comes before any keyword. {way_out}", word.line)


def _refuse_mixture(words: Sequence[Word], members: str) -> None:
    """Refuses a bare number among names: it is a count, or follows a keyword without a colon."""
    numbers = [word for word in words if word.is_number() and not word.is_quoted]
    if numbers and (len(numbers) < len(words) or not all(map(Word.is_index, numbers))):
        raise Fault(
            f"the number {numbers[0]} stands among the names of the {members}. Give a count or "
            "names, and check for a missing colon. If it is a name, put it in quotation marks.",
            numbers[0].line,
        )


class Members:
    """A set that is declared by a count or by a list of names."""

    def __init__(self, words: Sequence[Word], kind: str, owner: str = "") -> None:
        self.kind, self._owner = kind, owner
        self._numbers: dict[str, int] = {}
        if len(words) == 1 and words[0].is_number() and not words[0].is_quoted:
            self.size = self._count(words[0])
        else:
            self.size = len(words)
            require_set_size(self.size, f"{kind}s{owner}")
            _refuse_mixture(words, f"{kind}s{owner}")
            for word in words:
                self._declare(word)
        if self.size == 0:
            raise InputError(f"there are no {kind}s{owner}. Give a count or a list of names.")
        require_set_size(self.size, f"{kind}s{owner}")
        # Where digits are names, an index could be misread.
        self._takes_indices = not any(Word(name, 0).is_index() for name in self._numbers)

    @property
    def names(self) -> tuple[str, ...] | None:
        return tuple(self._numbers) or None

    def is_name(self, word: Word) -> bool:
        return word.text in self._numbers

    def has(self, word: Word) -> bool:
        is_place = self._takes_indices and word.is_index() and int(word.text) < self.size
        return is_place or self.is_name(word)

    def index(self, word: Word) -> int:
        """The number of the member that a name or an index stands for, or `ANY`."""
        if word.text in self._numbers:
            return self._numbers[word.text]
        if word.text == "*":
            return ANY
        if self.has(word):
            return int(word.text)
        ways = ["a declared name"] * bool(self._numbers)
        ways += [f"an index from 0 to {self.size - 1}"] * self._takes_indices
        raise Fault(
            f"there is no {self.kind} {word}{self._owner}."
            f"{near_matches(word.text, self._numbers)} Use {' or '.join(ways)}.",
            word.line,
        )

    def _count(self, word: Word) -> int:
        if not word.is_index():
            raise Fault(f"{word} is no count of {self.kind}s. Give a whole number.", word.line)
        return int(word.text)

    def _declare(self, word: Word) -> None:
        if word.text in ("", "*") or word.text in self._numbers:
            fault = "is declared twice" if self.is_name(word) else "cannot be a name"
            raise Fault(f"the {self.kind} {word}{self._owner} {fault}. Rename it.", word.line)
        self._numbers[word.text] = len(self._numbers)


def add_entry(
    found: dict[str, Statement], statement: Statement, keywords: Sequence[str], is_late: bool
) -> None:
    """Adds a header statement to `found`. `is_late` says whether a T, O or R came before."""
    keyword = statement.keyword
    if keyword not in keywords:
        raise InputError(
            f"{quoted(keyword)} is no keyword.{near_matches(keyword, keywords)} "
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
    """Refuses a header, which ends at line `end`, that lacks an entry. `wanted` has examples."""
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


def write_numbers(
    table: Overlay,
    place: list[int],
    data: Sequence[Word],
    parse: Callable[[Word], float],
    line: int,
    form: str,
) -> None:
    """Writes the entry, the row or the matrix whose place starts with `place`.

    `form` shows a single entry, for the message that the count is wrong.
    """
    shape = table.shape[len(place) :]
    if len(data) != math.prod(shape):
        wanted = f"{math.prod(shape):,} numbers" if shape else "one number"
        raise InputError(
            f"the last field must be followed by {wanted}, and is followed by {len(data):,} "
            f"words. Check those, and the colons: one entry is {form}."
        )
    if shape:
        table.write(place + [ANY] * len(shape), 0.0, line)
    for inner, word in zip(np.ndindex(shape), data, strict=True):
        value = parse(word)
        if value != 0 or not shape:
            table.write([*place, *inner], value, word.line)


def write_probabilities(
    table: Overlay, place: list[int], data: Sequence[Word], row_axes: int, line: int, form: str
) -> None:
    """`write_numbers` for distributions over the last `row_axes` axes, or uniform or identity."""
    rest, columns = table.shape[len(place) :], table.shape[-row_axes:]
    shortcut = data[0].text.lower() if len(data) == 1 and rest else None
    if shortcut == "uniform":
        table.write(place + [ANY] * len(rest), 1 / math.prod(columns), line)
    elif shortcut == "identity":
        if len(rest) != 1 + row_axes or rest[0] != math.prod(columns):
            raise InputError(
                "identity stands for a square matrix, and this is none. Give the numbers."
            )
        table.write(place + [ANY] * len(rest), 0.0, line)
        rows = np.arange(rest[0])
        table.write_many(place, [rows, *np.unravel_index(rows, columns)], np.ones(len(rows)), line)
    else:
        write_numbers(table, place, data, probability, line, form)


def decimal(number: float) -> str:
    """The shortest digits that give the number back, without the exponent that Cassandra lacks."""
    text = repr(number)
    return np.format_float_positional(number, trim="0") if "e" in text else text


def with_identifiers(model: POSG | POMDP) -> POSG | POMDP:
    """A copy of the model with names that other programs read, in the same order."""
    model = copy.copy(model)
    model.state_names = _identifiers(model.state_names, "s")
    if isinstance(model, POMDP):
        model.action_names = _identifiers(model.action_names, "a")
        model.observation_names = _identifiers(model.observation_names, "z")
    else:
        model.action_names = tuple(_identifiers(names, "a") for names in model.action_names)
        model.observation_names = tuple(
            _identifiers(names, "z") for names in model.observation_names
        )
    return model


def _identifiers(names: Sequence[str], prefix: str) -> tuple[str, ...]:
    """A legal identifier for each name. Plain indices stay, and are written as a count."""
    if _are_indices(names):
        return tuple(names)
    legal = {name for name in names if _is_legal(name)}
    taken, found = set(legal), []
    for number, name in enumerate(names):
        word = name
        if name not in legal:
            word = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
            word = re.sub(r"[^\w-]+", "_", word).strip("_") or str(number)
            word = word if _is_legal(word) else f"{prefix}_{word}"
            while word in taken:
                word += f"_{number}"
            taken.add(word)
        found.append(word)
    return tuple(found)


def _is_legal(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name)) and not _RESERVED.fullmatch(name)


def _are_indices(names: Sequence[str]) -> bool:
    return all(name == str(index) for index, name in enumerate(names))


def declaration(words: Sequence[str]) -> str:
    return str(len(words)) if words[0] == "0" else " ".join(words)


def spellings(names: Sequence[str]) -> list[str]:
    """Indices if the names are no more than that, and otherwise names, quoted where need be."""
    if _are_indices(names):
        return list(names)
    for name in names:
        if name == "*" or re.search(r'["#]', name) or not name.isprintable():
            raise InputError(
                f"the name {name!r} cannot stand in this file. Choose one that is not *, and "
                'has no ", # or control character.'
            )
    return [name if re.fullmatch(r"[^\W\d][\w-]*", name) else f'"{name}"' for name in names]
