"""Reading Gambit's files: an `.nfg` to a matrix, and an `.efg` to text that OpenSpiel reads right.

Left to itself, OpenSpiel tells information sets and actions apart by their labels where Gambit goes
by their numbers, reads 2,5 as 2, overflows on long fractions, and gives no line for a fault.
"""

import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from openspiel_hsvi.formats.matrix import MAX_CELLS, Matrix, require_cells
from openspiel_hsvi.formats.sizes import has_more_words
from openspiel_hsvi.formats.text import MAX_FILE_BYTES, Fault, Word, at_line, in_file, quoted
from openspiel_hsvi.models.limits import MAX_REWARD, MAX_SET_SIZE
from openspiel_hsvi.models.tables import SUM_TOLERANCE

Item = TypeVar("Item")

MAX_WORDS = 50_000_000
MAX_PLAYERS = 30  # Each has an axis in an array of payoffs.

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}"]|[^\s{}"]+', re.DOTALL)

# OpenSpiel's parser recurses, and overflows a stack of 8 MiB at about 12,000.
MAX_DEPTH = 11_000
# OpenSpiel takes a sum of probabilities that is this close to 1, and it is left as it is.
_NEAR = float(np.float32(1e-6))

_Moves = list[tuple[str, float]]  # names, with their probabilities at a chance node


class _Tokens:
    """The words, labels, lists and numbers of a file, read lazily so that a fault shows early."""

    def __init__(self, text: str) -> None:
        if has_more_words(text, MAX_WORDS) or text.count('"') > 2 * MAX_WORDS:
            raise Fault(
                f"there are more than the limit of {MAX_WORDS:,} words. Use a smaller game.", 1
            )
        self._text, self._matches = text, _TOKEN.finditer(text)
        self._last: re.Match[str] | None = None
        self._next = next(self._matches, None)
        self.num_players = 0  # until the header is read

    @property
    def line(self) -> int:
        """The line of the last token taken. Counting is slow, and only for messages."""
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
        word = quoted(self._last[0].strip('"') if self._last else "")
        return Fault(f"the file goes wrong at {word}: {way_out}.", self.line)

    def require(self, holds: bool, way_out: str) -> None:
        if not holds:
            raise self.fault(way_out)

    def finish(self) -> None:
        if self._next is not None:
            self.take("more")
            raise self.fault("the game is complete before it, so check the counts or remove it")

    def header(self, kind: str, version: str) -> tuple[str, list[str]]:
        """The title, and the names of the players."""
        for wanted in ([kind], [version], ["R", "D"]):
            self.require(
                self.take("the header").upper() in wanted, f"start with {kind} {version} R"
            )
        title, names = self.label(), self.braced(self.label)
        self.require(len(names) > 0, "name the players")
        self.require(len(names) <= MAX_PLAYERS, f"keep within the limit of {MAX_PLAYERS} players")
        self.num_players = len(names)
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

    def payoffs(self, is_labelled: bool = False) -> tuple[float, ...]:
        """All players' payoffs, from a list in braces in which commas may separate them."""
        way_out = "give each player one payoff, written as 2.5 or 5/2"
        self.require(self.take("a list") == "{", "open a list with {")
        if is_labelled:
            self.label()
        payoffs: list[float] = []
        while (token := self.take("a payoff")) != "}":
            parts = token.split(",", self.num_players + 2)
            payoffs += [self._parsed(part) for part in parts if part]
            self.require(len(payoffs) <= self.num_players, way_out)
        self.require(len(payoffs) == self.num_players, way_out)
        return tuple(payoffs)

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


@dataclass
class _Infoset:
    """An information set. All its nodes share one object, which becomes text at the end."""

    player: int  # 0 is chance
    number: int
    label: str
    moves: _Moves

    def __post_init__(self) -> None:
        names = [name for name, _ in self.moves]
        if len(set(names)) < len(names):
            names = [f"{place} {name}".strip() for place, name in enumerate(names, 1)]
        words = [f'"{name}"' for name in names]
        if not self.player:
            words = [f"{word} {p!r}" for word, (_, p) in zip(words, self.moves, strict=True)]
        self.rest = f'"{self.label}" {{ {" ".join(words)} }} 0\n'

    def line(self) -> str:
        start = f'p "" {self.player}' if self.player else 'c ""'
        return f"{start} {self.number} {self.rest}"


class Efg(NamedTuple):
    """A tree in the plain subset of the format, and the file that it came from."""

    text: str
    path: Path


def parse_nfg(text: str, path: Path) -> Matrix:
    with in_file(path):
        tokens = _Tokens(text)
        title, count = tokens.header("NFG", "1")[0], tokens.num_players
        given = tokens.braced(
            lambda: tokens.braced(tokens.label) if tokens.is_at("{") else tokens.count(), count + 1
        )
        counts = [side if isinstance(side, int) else len(side) for side in given]
        tokens.require(len(counts) == count and min(counts) > 0, "give each player some strategies")
        with at_line(tokens.line):
            require_cells(*counts)
        tokens.optional_label()
        cells = math.prod(counts)
        if tokens.is_at("{"):
            outcomes = [(0.0,) * count, *tokens.braced(lambda: tokens.payoffs(True), MAX_CELLS)]
            payoffs = np.array(outcomes)[[tokens.count(len(outcomes) - 1) for _ in range(cells)]]
        else:
            payoffs = np.fromiter((tokens.number() for _ in range(count * cells)), np.float64)
        tokens.finish()
    by_player = payoffs.reshape(*counts[::-1], count).T  # The rows vary fastest.
    names = tuple([] if isinstance(side, int) else side for side in given)
    return Matrix(tuple(by_player), names, title)


def parse_efg(text: str, path: Path) -> Efg:
    with in_file(path):
        tokens = _Tokens(text)
        title, names = tokens.header("EFG", "2")
        tokens.optional_label()
        sets: list[dict[int, _Infoset]] = [{} for _ in range(1 + len(names))]
        nodes = _nodes(tokens, sets)
        tokens.finish()
    for by_number in sets[1:]:  # Gambit takes any numbers, and OpenSpiel only those from 1 to n.
        for number, old in enumerate(sorted(by_number), 1):
            by_number[old].number = number
    lines = (node if isinstance(node, str) else node.line() for node in nodes)
    players = " ".join(f'"{name}"' for name in names)
    return Efg(f'EFG 2 R "{title}" {{ {players} }} ""\n{"".join(lines)}', path)


def _nodes(tokens: _Tokens, sets: list[dict[int, _Infoset]]) -> list[_Infoset | str]:
    """In the file's order: each inner node's set, and each terminal node's line."""
    nodes: list[_Infoset | str] = []
    count = tokens.num_players
    outcomes, size = {0: (0.0,) * count}, 0
    # For each node that is still to come: its depth, and what has been earned on the way to it.
    waiting = [(0, outcomes[0])]
    while waiting:
        (depth, earned), kind = waiting.pop(), tokens.take("a node")
        tokens.require(kind in ("c", "p", "t"), "start each node with c, p or t")
        if depth > MAX_DEPTH:
            raise Fault(
                f"the tree is deeper than the limit of {MAX_DEPTH:,} moves. Use a shorter game.",
                tokens.line,
            )
        tokens.label()
        infoset = (
            None
            if kind == "t"
            else _set(tokens, tokens.count(count, 1) if kind == "p" else 0, sets)
        )
        earned = tuple(map(operator.add, earned, _outcome(tokens, outcomes)))
        if infoset is None:
            payoffs = " ".join(map(str, earned))
            nodes.append(line := f't "" 1 "" {{ {payoffs} }}\n')
            size += len(line)
        else:
            nodes.append(infoset)
            size += len(infoset.rest)
            waiting += [(depth + 1, earned)] * len(infoset.moves)
        if size > MAX_FILE_BYTES:
            raise Fault(
                "with every node's actions and payoffs written out, the tree is larger than the "
                f"limit of {MAX_FILE_BYTES // 2**20} MiB. Use a smaller game, or shorter labels.",
                tokens.line,
            )
    return nodes


def _set(tokens: _Tokens, player: int, sets: list[dict[int, _Infoset]]) -> _Infoset:
    number, label = tokens.count(), tokens.optional_label()
    known = sets[player].get(number)
    if tokens.is_at("{"):
        moves = tokens.braced(lambda: (tokens.label(), 1.0)) if player else _chance_moves(tokens)
        if known is None:
            known = sets[player][number] = _Infoset(player, min(number, 2**31 - 1), label, moves)
        elif known.moves != moves:
            tokens.require(not player, "give an information set the same actions throughout")
            # Nobody decides at a chance node, so one that lists its own moves is clear.
            known = _Infoset(player, known.number, label, moves)
    if known is None or not known.moves:
        raise tokens.fault("list the actions of this node")
    return known


def _chance_moves(tokens: _Tokens) -> _Moves:
    def move() -> tuple[str, float]:
        name, chance = tokens.label(), tokens.number()
        tokens.require(0 <= chance <= 1 + SUM_TOLERANCE, "give a probability from 0 to 1")
        return name, chance

    moves = tokens.braced(move)
    total = sum(chance for _, chance in moves)
    if not moves or (abs(total - 1) <= _NEAR and max(chance for _, chance in moves) <= 1):
        return moves
    if abs(total - 1) > SUM_TOLERANCE + 1e-14:
        raise Fault(
            f"the probabilities of this chance node sum to {total:.6g}, not 1. Correct them, or "
            "write them as fractions such as 1/3.",
            tokens.line,
        )
    return [(name, chance / total) for name, chance in moves]


def _outcome(tokens: _Tokens, outcomes: dict[int, tuple[float, ...]]) -> tuple[float, ...]:
    number, _ = tokens.count(), tokens.optional_label()
    if tokens.is_at("{"):
        payoffs = tokens.payoffs()
        outcomes.setdefault(number, payoffs)
        return payoffs
    tokens.require(number in outcomes, "give the payoffs of this outcome")
    return outcomes[number]
