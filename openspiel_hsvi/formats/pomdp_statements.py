"""The statements of a `.pomdp` file, in which a line end is only white space."""

from collections.abc import Iterator

from openspiel_hsvi.formats.header import START_KEYWORDS
from openspiel_hsvi.formats.statements import (
    Fault,
    Statement,
    Word,
    before_any_keyword,
    split_lines,
)
from openspiel_hsvi.runtime.budget import Budget

TABLES = ("t", "o", "r")
_MAX_FIELDS = 100


def pomdp_statements(text: str, budget: Budget) -> Iterator[Statement]:
    """A word alone between two colons is a field. Otherwise the one before a colon is a keyword."""
    statement: Statement | None = None
    words: list[Word] = []
    for line, parts in split_lines(text, budget):
        words += parts[0]
        for part in parts[1:]:
            if not words:
                raise Fault("a colon has nothing before it. Remove it, or fill the gap.", line)
            if statement is not None and statement.keyword in TABLES and len(words) == 1:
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
