"""Gambit's `.efg` and `.nfg` files, rewritten in the plain subset that OpenSpiel reads correctly.

Left to itself, OpenSpiel tells information sets and actions apart by their labels where Gambit goes
by their numbers, reads 2,5 as 2, overflows on long fractions, and gives no line for a fault.
"""

import math
import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import TypeVar

from openspiel_hsvi.formats.statements import Fault, Word, in_file

Item = TypeVar("Item")

_TOKEN = re.compile(r'"(?:\\.|[^"\\])*"|[{}"]|[^\s{}"]+', re.DOTALL)


def plain_efg(text: str, path: Path) -> str:
    with in_file(path):
        return "".join(f"{line}\n" for line in _efg_lines(_Tokens(text)))


def plain_nfg(text: str, path: Path) -> str:
    with in_file(path):
        tokens = _Tokens(text)
        header, players = tokens.header("NFG", "1")
        counts = tokens.braced(
            lambda: len(tokens.braced(tokens.label)) if tokens.is_at("{") else tokens.count()
        )
        tokens.require(
            len(counts) == players and min(counts) > 0, "give each player some strategies"
        )
        tokens.optional_label()
        profiles = range(math.prod(counts))
        if tokens.is_at("{"):
            outcomes = [[0.0] * players, *tokens.braced(lambda: tokens.payoffs(players, True))]
            payoffs = [p for _ in profiles for p in outcomes[tokens.count(len(outcomes) - 1)]]
        else:
            payoffs = [tokens.number() for _ in profiles for _ in range(players)]
        tokens.finish()
        return f"{header} {_listed(counts)}\n\n{' '.join(map(repr, payoffs))}\n"


def _efg_lines(tokens: "_Tokens") -> Iterator[str]:
    header, players = tokens.header("EFG", "2")
    yield f'{header} ""'
    tokens.optional_label()
    sets: dict[tuple[int, int], tuple[str, list[tuple[str, float]]]] = {}
    outcomes = {0: [0.0] * players}
    # What has been earned on the way to each node that is still to come.
    waiting = [outcomes[0]]
    while waiting:
        earned, kind = waiting.pop(), tokens.take("a node").text
        tokens.require(kind in ("c", "p", "t"), "start each node with c, p or t")
        tokens.label()
        if kind != "t":
            player = tokens.count(players, 1) if kind == "p" else 0
            key, label = (player, tokens.count()), tokens.optional_label()
            if tokens.is_at("{"):
                moves = tokens.braced(tokens.move if player else tokens.chance_move)
                known = sets.setdefault(key, (label, moves))[1]
                tokens.require(
                    known == moves, "give an information set the same actions throughout"
                )
            tokens.require(key in sets and bool(sets[key][1]), "list the actions of this node")

        outcome, _ = tokens.count(), tokens.optional_label()
        if tokens.is_at("{"):
            payoffs = tokens.payoffs(players)
            outcomes.setdefault(outcome, payoffs)
        else:
            tokens.require(outcome in outcomes, "give the payoffs of this outcome")
            payoffs = outcomes[outcome]
        earned = [before + now for before, now in zip(earned, payoffs, strict=True)]
        if kind == "t":
            yield f't "" 1 "" {_listed(earned)}'
            continue
        label, moves = sets[key]
        names = [name for name, _ in moves]
        if len(set(names)) < len(names):
            names = [f"{place} {name}".strip() for place, name in enumerate(names, 1)]
        words = [
            f'"{n}"' if player else f'"{n}" {p!r}' for n, (_, p) in zip(names, moves, strict=True)
        ]
        yield f'{kind} "" {f"{player} " if player else ""}{key[1]} "{label}" {_listed(words)} 0'
        waiting += [earned] * len(moves)
    tokens.finish()


def _listed(items: list) -> str:
    return f"{{ {' '.join(map(str, items))} }}"


class _Tokens:
    def __init__(self, text: str) -> None:
        self._words, line, position = [], 1, 0
        for match in _TOKEN.finditer(text):
            line += text.count("\n", position, match.start())
            position, token = match.start(), match[0]
            if token == '"':
                raise Fault("a quotation mark is not closed. Close it.", line)
            self._words.append(Word(token, line, token[0] == '"'))
        self._words.reverse()
        self._last = Word("", 1)

    def is_at(self, text: str) -> bool:
        return bool(self._words) and self._words[-1].text == text

    def take(self, wanted: str) -> Word:
        if not self._words:
            raise Fault(f"the file ends where {wanted} should be. Complete it.", self._last.line)
        self._last = self._words.pop()
        return self._last

    def require(self, holds: bool, way_out: str) -> None:
        if not holds:
            word = self._last._replace(text=self._last.text.strip('"'))
            raise Fault(f"the file goes wrong at {word}: {way_out}.", word.line)

    def finish(self) -> None:
        if self._words:
            self.take("more")
            self.require(False, "the game is complete before it, so check the counts or remove it")

    def header(self, kind: str, version: str) -> tuple[str, int]:
        for wanted in ([kind], [version], ["R", "D"]):
            self.require(
                self.take("the header").text.upper() in wanted, f"start with {kind} {version} R"
            )
        title, names = self.label(), [f'"{name}"' for name in self.braced(self.label)]
        self.require(len(names) > 0, "name the players")
        return f'{kind} {version} R "{title}" {_listed(names)}', len(names)

    def braced(self, read: Callable[[], Item]) -> list[Item]:
        self.require(self.take("a list").text == "{", "open a list with {")
        items = []
        while not self.is_at("}"):
            items.append(read())
        self.take("}")
        return items

    def label(self) -> str:
        self.require(self.take("a label").is_quoted, "put a label in quotation marks")
        return " ".join(self._last.text[1:-1].replace('"', "'").replace("\\", "").split())

    def optional_label(self) -> str:
        return self.label() if self._words and self._words[-1].is_quoted else ""

    def move(self) -> tuple[str, float]:
        return self.label(), 1.0

    def chance_move(self) -> tuple[str, float]:
        return self.label(), self.number()

    def count(self, most: int = 2**31 - 1, least: int = 0) -> int:
        word = self.take("a whole number")
        self.require(
            word.is_index() and least <= int(word.text) <= most,
            f"give a whole number from {least} to {most}",
        )
        return int(word.text)

    def number(self) -> float:
        return self._parsed(self.take("a number").text)

    def payoffs(self, players: int, is_labelled: bool = False) -> list[float]:
        """A list in braces, in which commas may separate the numbers."""

        def numbers() -> list[float]:
            if is_labelled and self._last.text == "{":
                self.label()
            return [self._parsed(part) for part in self.take("a payoff").text.split(",") if part]

        payoffs = [number for part in self.braced(numbers) for number in part]
        self.require(len(payoffs) == players, "give each player one payoff, written as 2.5 or 5/2")
        return payoffs

    def _parsed(self, text: str) -> float:
        try:
            number = float(Fraction(text) if "/" in text else text)
        except (ValueError, ArithmeticError):
            number = math.nan
        self.require(math.isfinite(number), "give a finite number, written as 2.5 or 5/2")
        return number
