"""The words, numbers, sets and statements of the formats that descend from Cassandra's."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from openspiel_hsvi.formats.sizes import has_more_words
from openspiel_hsvi.models.limits import MAX_ENTRIES, MAX_SET_SIZE, require_set_size
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, near_matches, shortened

ANY = -1  # the index that `*` stands for

_TOKEN = re.compile(r'"[^"]*"|[:"]|[^\s:"]+')
_CONTENT = re.compile(r"(?m)^[^\S\n]*+[^\s#][^#\n]*")
# A line of so many characters is afforded before its words become objects.
_LONG_LINE, _BYTES_PER_WORD, _SECONDS_PER_WORD = 100_000, 180, 4e-7
_MAX_COLONS = 1_000_000  # on one line
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?", re.ASCII)
_INDEX = re.compile(r"\+?\d{1,30}", re.ASCII)


class Fault(InputError):
    """A refusal that knows its line, but not yet its file."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


@contextlib.contextmanager
def at_line(line: int) -> Iterator[None]:
    """Gives the line to the refusals that have none."""
    try:
        yield
    except InputError as error:
        raise Fault(str(error), getattr(error, "line", line)) from None


@contextlib.contextmanager
def in_file(path: Path) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise InputError(f"{path}:{fault.line}: {shortened(str(fault), 600)}") from None


class Word(NamedTuple):
    text: str
    line: int
    is_quoted: bool = False

    def is_number(self) -> bool:
        return _NUMBER.fullmatch(self.text) is not None

    def is_index(self) -> bool:
        return _INDEX.fullmatch(self.text) is not None

    def number(self) -> float:
        if not self.is_number():
            raise Fault(f"{self} is not a number. Write one as 0.25 or 2.5e-1.", self.line)
        if math.isinf(float(self.text)):
            raise Fault(f"{self} is too large a number. Scale the model down.", self.line)
        return float(self.text)

    def __str__(self) -> str:
        return f'"{self.text if len(self.text) <= 40 else self.text[:37] + "..."}"'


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
    """Counts the words from one colon to the next, before they cost time and memory."""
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
    """A bare number among names is a count, or the value of a keyword that has lost its colon."""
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
        self._takes_indices = not any(_INDEX.fullmatch(name) for name in self._numbers)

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
