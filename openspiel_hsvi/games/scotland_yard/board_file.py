"""Reading `.yard` files, the boards of Scotland Yard (Vaknin, 2019, section 3.2.1)."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from openspiel_hsvi.formats.text import Fault, Word, at_line, in_file, quoted
from openspiel_hsvi.games.scotland_yard.model import KINDS, YardBoard, scotland_yard
from openspiel_hsvi.models.limits import require_set_size
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, require_discount

# The headings in their usual order, each with the pattern by which it is known.
_HEADINGS = {
    "number of nodes": r"(number of )?nodes",
    **{f"{kind} edges": rf"{kind}( edges)?" for kind in KINDS},
    "number of cops": r"(number of )?(cops|agents( of p1)?)",
    "initial locations": r"(initial|start\w*) (locations|positions)( of \w+)?",
    "discount factor": r"discount( factor)?",
    "tickets": r"tickets",
}


@dataclass
class _Section:
    """A line that is all comment, and the values up to the next such line."""

    heading: str | None  # None if the comment is no known heading
    comment: str
    line: int
    groups: list[list[Word]] = field(default_factory=list)  # between commas and line ends

    @property
    def words(self) -> list[Word]:
        return [word for group in self.groups for word in group]

    def may_be(self, heading: str) -> bool:
        """Whether nothing in the comment speaks for another heading."""
        named = [kind for kind in KINDS if re.search(rf"\b{kind}", self.comment)]
        is_other_list = heading.endswith("edges") and named and heading.split()[0] not in named
        return self.heading == heading or (self.heading is None and not is_other_list)


def parse_yard(
    text: str, path: Path, discount: float | None = None, budget: Budget | None = None
) -> OneSidedPOSG:
    """The game on the board in the file `path`. `discount` stands in for a missing one."""
    board, line = _parsed(text, path, discount)
    with in_file(path), at_line(line):
        return scotland_yard(board, budget)


def parse_board(text: str, path: Path, discount: float | None = None) -> YardBoard:
    return _parsed(text, path, discount)[0]


def _parsed(text: str, path: Path, discount: float | None) -> tuple[YardBoard, int]:
    """The board, and the line to blame if its game is too large."""
    with in_file(path):
        found = _by_heading(_sections(text))
        for heading in list(_HEADINGS)[:-1]:
            is_discount = heading == "discount factor"
            if heading not in found and not (is_discount and discount is not None):
                flags = ", or give --discount or --horizon" * is_discount
                raise Fault(
                    f'the board has no heading "# {heading}". Add it, above its value{flags}.',
                    text.rstrip().count("\n") + 1,
                )
        return _board(found, discount), found["number of nodes"].line


def _sections(text: str) -> list[_Section]:
    sections: list[_Section] = []
    for line, content in enumerate(text.split("\n"), 1):
        values, mark, comment = content.partition("#")
        groups = [[Word(word, line) for word in group.split()] for group in values.split(",")]
        if mark and not values.strip():
            sections.append(_Section(_heading(comment), comment.lower(), line))
        elif sections:
            sections[-1].groups += filter(None, groups)
        elif values.strip():
            raise Fault('a value comes before any heading. Start with "# number of nodes".', line)
    return sections


def _heading(comment: str) -> str | None:
    # What is in brackets or after a colon only explains.
    title = " ".join(re.split(r"[(:]", comment.lstrip("#").lower())[0].split())
    return next((name for name, form in _HEADINGS.items() if re.fullmatch(form, title)), None)


def _by_heading(sections: list[_Section]) -> dict[str, _Section]:
    """The section of each heading, by its words, or by its order if there is no other comment."""
    pairs = list(zip(_HEADINGS, sections, strict=False))
    is_in_order = len(sections) in (7, 8) and all(s.may_be(name) for name, s in pairs)
    if is_in_order and sections[-1].groups and sections[0].groups:
        return dict(pairs)
    found: dict[str, _Section] = {}
    last = None
    for section in sections:
        if section.heading in found:
            first = found[section.heading].line
            message = f'"# {section.heading}" was already given on line {first}. Remove one.'
            raise Fault(message, section.line)
        if section.heading is not None:
            found[section.heading] = last = section
        elif last is not None and not last.groups:
            last.groups = section.groups
        elif section.groups:  # They may be another list, under a heading that is misspelt.
            raise Fault(
                "this comment is no heading, and has values under it. "
                f"Remove it, or write one of: {', '.join(_HEADINGS)}.",
                section.line,
            )
    return found


def _board(found: dict[str, _Section], discount: float | None) -> YardBoard:
    num_nodes, num_cops = (_count(found[f"number of {kind}"], kind) for kind in ("nodes", "cops"))
    with at_line(found["number of nodes"].line):
        require_set_size(num_nodes, "nodes")
    edges = tuple(_edges(found[f"{kind} edges"], num_nodes) for kind in KINDS)
    *cops, thief = _locations(found["initial locations"], num_cops, num_nodes)
    if "discount factor" in found:
        word = _only_word(found["discount factor"], "discount factor")
        with at_line(word.line):
            discount = word.number()
            require_discount(discount)
    assert discount is not None
    tickets = _tickets(found["tickets"], num_cops) if "tickets" in found else None
    return YardBoard(num_nodes, edges, tuple(cops), thief, discount, tickets)


def _only_word(section: _Section, what: str) -> Word:
    words = section.words
    if len(words) != 1:
        raise Fault(
            f"the {what} must be one number, and there are {len(words)}. Give one alone.",
            words[1].line if words else section.line,
        )
    return words[0]


def _count(section: _Section, things: str) -> int:
    word = _only_word(section, f"number of {things}")
    if not word.is_index() or int(word.text) == 0:
        raise Fault(f"{word} is no number of {things}. Give a whole number above 0.", word.line)
    return int(word.text)


def _node(word: Word, num_nodes: int) -> int:
    if not (word.is_index() and int(word.text) < num_nodes):
        raise Fault(f"there is no node {word}. Use a number from 0 to {num_nodes - 1}.", word.line)
    return int(word.text)


def _edges(section: _Section, num_nodes: int) -> tuple[tuple[int, int], ...]:
    if not section.groups and re.search(r"\d\s+\d", section.comment):
        message = "these edges are part of a comment. Put them under the heading, or remove them."
        raise Fault(message, section.line)
    return tuple(_edge(group, num_nodes) for group in section.groups)


def _edge(words: list[Word], num_nodes: int) -> tuple[int, int]:
    with at_line(words[0].line):
        if len(words) != 2:
            text = quoted(" ".join(word.text for word in words))
            raise InputError(f"{text} is no edge. Give two nodes for each, as in 0 1, 1 2.")
        one, other = (_node(word, num_nodes) for word in words)
        if one == other:
            raise InputError(f"an edge joins node {one} to itself. Remove it.")
    return one, other


def _locations(section: _Section, num_cops: int, num_nodes: int) -> list[int]:
    words = section.words
    if len(words) != num_cops + 1:
        raise Fault(
            f"there are {len(words)} initial locations for {num_cops} cops and the thief. "
            "Give a node for each.",
            words[0].line if words else section.line,
        )
    nodes: dict[int, None] = {}
    for place, word in enumerate(words):
        if (node := _node(word, num_nodes)) in nodes:
            who = "a cop and the thief" if place == num_cops else "two cops"
            raise Fault(f"{who} share the start, node {node}. Give each its own.", word.line)
        nodes[node] = None
    return list(nodes)


def _tickets(section: _Section, num_cops: int) -> tuple[tuple[int, ...], ...]:
    groups = section.groups
    faulty = [
        group for group in groups if len(group) != len(KINDS) or not all(map(Word.is_index, group))
    ]
    if faulty or len(groups) != num_cops:
        raise Fault(
            f"the tickets must be three whole numbers for each of the {num_cops} cops. "
            "Give each one's taxi, bus and underground tickets, as in 3 2 1, 4 1 1.",
            (faulty or groups)[0][0].line if groups else section.line,
        )
    return tuple(tuple(int(word.text) for word in group) for group in groups)
