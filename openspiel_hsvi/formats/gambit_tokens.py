"""The words, labels, lists and numbers of Gambit's files."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import TypeVar

from openspiel_hsvi.formats.sizes import has_more_words
from openspiel_hsvi.formats.statements import Fault, Word
from openspiel_hsvi.models.limits import MAX_REWARD, MAX_SET_SIZE

Item = TypeVar("Item")

MAX_WORDS = 50_000_000

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}"]|[^\s{}"]+', re.DOTALL)


class Tokens:
    """Reads one token ahead, so that a fault is found before the rest of the text costs memory."""

    def __init__(self, text: str) -> None:
        if has_more_words(text, MAX_WORDS) or text.count('"') > 2 * MAX_WORDS:
            raise Fault(
                f"there are more than the limit of {MAX_WORDS:,} words. Use a smaller game.", 1
            )
        self._text, self._matches = text, _TOKEN.finditer(text)
        self._last: re.Match[str] | None = None
        self._next = next(self._matches, None)

    @property
    def line(self) -> int:
        """That of the last token taken. Counting is slow, and only for messages."""
        return self._text.count("\n", 0, self._last.start() if self._last else 0) + 1

    def is_at(self, start: str) -> bool:
        return self._next is not None and self._next[0][0] == start

    def take(self, wanted: str) -> str:
        if self._next is None:
            raise Fault(f"the file ends where {wanted} should be. Complete it.", self.line)
        self._last, self._next = self._next, next(self._matches, None)
        if (token := self._last[0]) == '"':
            raise Fault("a quotation mark is not closed. Close it.", self.line)
        return token

    def fault(self, way_out: str) -> Fault:
        word = Word(self._last[0].strip('"') if self._last else "", self.line)
        return Fault(f"the file goes wrong at {word}: {way_out}.", word.line)

    def require(self, holds: bool, way_out: str) -> None:
        if not holds:
            raise self.fault(way_out)

    def finish(self) -> None:
        if self._next is not None:
            self.take("more")
            raise self.fault("the game is complete before it, so check the counts or remove it")

    def header(self, kind: str, version: str) -> tuple[str, list[str]]:
        """The title, and the names of the two players."""
        for wanted in ([kind], [version], ["R", "D"]):
            self.require(
                self.take("the header").upper() in wanted, f"start with {kind} {version} R"
            )
        title, names = self.label(), self.braced(self.label)
        self.require(len(names) > 0, "name the players")
        if len(names) != 2:
            raise Fault(
                f"the game has {len(names)} player{'s' * (len(names) != 1)}, and only games of two "
                "can be solved. Choose a two-player game.",
                self.line,
            )
        return title, names

    def braced(self, read: Callable[[], Item], most: int = MAX_SET_SIZE) -> list[Item]:
        self.require(self.take("a list").startswith("{"), "open a list with {")
        items: list[Item] = []
        while not self.is_at("}"):
            if len(items) == most:
                raise self.fault(f"keep this list within the limit of {most:,} items")
            items.append(read())
        self.take("}")
        return items

    def label(self) -> str:
        token = self.take("a label")
        self.require(token[0] == '"', "put a label in quotation marks")
        return " ".join(token[1:-1].replace('"', "'").replace("\\", "").split())

    def optional_label(self) -> str:
        return self.label() if self.is_at('"') else ""

    def count(self, most: int = 2**63 - 1, least: int = 0) -> int:
        token = self.take("a whole number")
        if not (Word(token, 0).is_index() and least <= int(token) <= most):
            raise self.fault(f"give a whole number from {least} to {most}")
        return int(token)

    def number(self) -> float:
        return self._parsed(self.take("a number"))

    def payoffs(self, is_labelled: bool = False) -> tuple[float, float]:
        """A list in braces, in which commas may separate the numbers."""
        way_out = "give each player one payoff, written as 2.5 or 5/2"
        self.require(self.take("a list") == "{", "open a list with {")
        if is_labelled:
            self.label()
        payoffs: list[float] = []
        while (token := self.take("a payoff")) != "}":
            payoffs += [self._parsed(part) for part in token.split(",", 4) if part]
            self.require(len(payoffs) <= 2, way_out)
        self.require(len(payoffs) == 2, way_out)
        return payoffs[0], payoffs[1]

    def _parsed(self, text: str) -> float:
        try:
            number = float(Fraction(text) if "/" in text else text)
        except (ValueError, ArithmeticError):
            number = math.nan
        if not abs(number) <= MAX_REWARD:
            raise self.fault(
                f"give a finite number of a size up to {MAX_REWARD:g}, written as 2.5 or 5/2"
            )
        return number
