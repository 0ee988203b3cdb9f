"""The betting as a pass takes it: in sections whose vectors stay in the cache on one board.

A *line* is the way into a street: a node that is played in it or later, and whose parent is not.
A *section* is the betting of some lines within their street. A *row* is one action at one decision.
A player's *local rows* in a section are one for each line, which stands for its last action before,
and then its rows there.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.games.poker.engine.betting import NOBODY, BettingTree
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets
from openspiel_hsvi.runtime.lanes import LANES
from openspiel_hsvi.runtime.tuple_views import by_reference

# A section takes no more lines once it has so many rows, times a board's slots.
_SECTION_ENTRIES = 300_000
# The columns of a decision: the local row before it, its first one, and its actions.
BEFORE, FIRST, COUNT = range(3)
# The rows of a batch: the opponent's local row, and the player's at a showdown and at a fold.
OPPOSING, SHOWDOWN, FOLD = range(3)

_Pair = tuple[int, int]


@by_reference
class SectionTables(NamedTuple):
    """The sections, street by street. Section 0 has only the lines with which play enters."""

    streets: Ints  # counted from that of section 0
    parents: Ints
    child_starts: Ints  # (sections + 1,)
    line_starts: Ints  # (sections + 1,)
    entries: Ints  # (2, lines) each line's local row in the parent
    heights: Ints  # (2, sections) the local rows
    shifts: Ints  # (2, sections) from a local row to its number in the street
    decision_starts: Ints  # (2, sections + 1)
    decisions: Ints  # (decisions, 3), parents first
    # A *batch* has an end or two in each lane. Those that are missing pay nothing to a spare row.
    batch_starts: Ints  # (2, sections + 1)
    batches: Ints  # (batches, 3, LANES)
    stakes: Floats  # (batches, 3, LANES) flat: what the player wins, where `batches` has its rows
    has_ends: Ints  # (batches, 3) whether any lane has a showdown, or a fold


class _Section:
    def __init__(self, street: int, parent: int) -> None:
        self.street, self.parent = street, parent
        self.entries: list[_Pair] = []
        # A line's local row is ~line and the others start at 0, until the lines have been counted.
        self.heights = [0, 0]
        self.decisions: tuple[list[tuple[int, int, int, int]], ...] = [], []
        self.ends: list[tuple[int, _Pair]] = []
        self.exits: list[tuple[int, _Pair]] = []

    def local(self, row: int) -> int:
        return ~row if row < 0 else len(self.entries) + row


class Sections:
    """The betting of some lines over so many streets."""

    def __init__(
        self, tree: BettingTree, lines: Sequence[int], street: int, depth: int, width: int
    ) -> None:
        """The lines enter the street after `street`, and boards have up to `width` slots."""
        self.tree, self.lines, self.street, self.depth = tree, tuple(lines), street, depth
        first = _Section(street, -1)
        first.entries = [(0, 0)] * len(lines)
        first.exits = [(line, (~k, ~k)) for k, line in enumerate(lines)]
        sections = [first]
        for number, parent in enumerate(sections):
            for line, rows in parent.exits if parent.street < street + depth else ():
                last = sections[-1]
                if last.parent != number or width * sum(last.heights) >= _SECTION_ENTRIES:
                    sections.append(_Section(parent.street + 1, number))
                self._add(sections[-1], line, (parent.local(rows[0]), parent.local(rows[1])))
        # The lines into the street after the last.
        self.exits = [
            line for last in sections if last.street == street + depth for line, _ in last.exits
        ]
        self.heights = np.zeros((2, depth + 1), np.int64)  # each player's rows in each street
        self.rows = np.full(len(tree.parents), -1)  # by node, the first of those
        self.tables = self._tables(sections)

    def _add(self, section: _Section, line: int, entry: _Pair) -> None:
        tree, stack = self.tree, [(line, (~len(section.entries),) * 2)]
        section.entries.append(entry)
        while stack:
            node, rows = stack.pop()
            if tree.streets[node] > section.street:
                section.exits.append((node, rows))
            elif (player := int(tree.players[node])) == NOBODY:
                section.ends.append((node, rows))
            else:
                first, count = section.heights[player], int(tree.counts[node])
                section.decisions[player].append((node, rows[player], first, count))
                section.heights[player] += count
                stack += reversed(
                    [
                        (child, (rows[0], row) if player else (row, rows[1]))
                        for row, child in enumerate(tree.children(node), first)
                    ]
                )

    def _tables(self, sections: list[_Section]) -> SectionTables:
        heights, shifts = np.zeros((2, 2, len(sections)), np.int64)
        decisions, batches = list[list[tuple[int, ...]]](), list[Floats]()
        for player in (0, 1):
            for number, section in enumerate(sections):
                street, local = section.street - self.street, section.local
                heights[player, number] = local(section.heights[player])
                shifts[player, number] = self.heights[player, street] - local(0)
                own = section.decisions[player]
                for node, _, first, _ in own:
                    self.rows[node] = self.heights[player, street] + first
                decisions.append([(local(row), local(first), n) for _, row, first, n in own])
                batches.append(self._batches(section, player))
                self.heights[player, street] += section.heights[player]

        def starts(parts: Sequence[Sequence | Floats]) -> Ints:
            firsts = offsets([len(part) for part in parts])
            return np.array([firsts[: len(sections) + 1], firsts[len(sections) :]])

        parents = np.array([section.parent for section in sections])
        rows, stakes = np.concatenate(batches).transpose(1, 0, 2, 3)
        return SectionTables(
            np.array([section.street - self.street for section in sections]),
            parents,
            1 + offsets(np.bincount(parents[1:], minlength=len(sections))),
            offsets([len(section.entries) for section in sections]),
            np.array([entry for section in sections for entry in section.entries]).T.copy(),
            heights,
            shifts,
            starts(decisions),
            np.array([row for listed in decisions for row in listed], np.int64).reshape(-1, 3),
            starts(batches),
            np.ascontiguousarray(rows, np.int64),
            stakes.flatten(),
            stakes.any(axis=2).astype(np.int64),
        )

    def _batches(self, section: _Section, player: int) -> Floats:
        """(batches, 2, 3, LANES) The rows, and the stakes.

        A fold and a call of one bet share a lane, since they have the same opposing reach.
        """
        tree, spare = self.tree, section.local(section.heights[player])
        lanes: dict[tuple[int, int], list[list[float]]] = {}
        counts = Counter[tuple[int, int]]()
        for node, rows in section.ends:
            row, kind = section.local(rows[1 - player]), FOLD if tree.is_fold[node] else SHOWDOWN
            counts[row, kind] += 1
            lane, stakes = lanes.setdefault(
                (row, counts[row, kind]), [[row, spare, spare], [0.0] * 3]
            )
            lane[kind] = section.local(rows[player])
            stakes[kind] = tree.stakes[node] * (-1 if player and kind == FOLD else 1)
        # Showdowns alone, then both kinds, and then folds alone, so that few batches need both.
        listed = sorted(
            lanes.values(), key=lambda lane: bool(lane[1][FOLD]) - bool(lane[1][SHOWDOWN])
        )
        listed += [[[0, spare, spare], [0.0] * 3]] * (-len(listed) % LANES)
        return np.array(listed, np.float64).reshape(-1, LANES, 2, 3).transpose(0, 2, 3, 1)
