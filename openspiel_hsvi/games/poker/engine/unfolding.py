"""An operator's sequence form in the usual sense: treeplexes, and vectors by sequence.

A *block* is one decision on one board, and has a state for each hand that the player can hold.
Blocks are numbered depth first, by action and then by deal. Files of format 2 rely on that order.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.games.poker.engine.betting import NOBODY
from openspiel_hsvi.games.poker.engine.operator import Operator
from openspiel_hsvi.games.poker.engine.passes import PAY, Decider, Opponent
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.compiled import borrowing, kernel
from openspiel_hsvi.sequence_form.treeplex import Treeplex

# The columns of a block, and of a visit that is still to come.
NODE, BOARD, FIRST_STATE = range(3)
_DEPTH, _BEFORE, _STRIDE, _BEFORE_BOARD = range(2, 6)


class Numbering(NamedTuple):
    """One player's states."""

    treeplex: Treeplex
    blocks: Ints  # (blocks, 3)
    owners: NDArray[np.int32]  # by state, its block
    hands: NDArray[np.int16]  # by state


class Placement(NamedTuple):
    """Where one player's sequences lie in some operator's tables, and a factor for each."""

    starts: Ints  # These three are the `Numbering`'s.
    blocks: Ints
    hands: NDArray[np.int16]
    firsts: Ints  # by block
    widths: Ints
    slots: NDArray[np.int16]  # (boards, hands)
    by_hand: Floats
    by_board: Floats

    def add_to(self, table: NDArray, vector: Floats) -> None:
        _carry(True, table, vector, *self)

    def take_from(self, table: NDArray, vector: Floats) -> None:
        """Sets the vector's entries, but for its inputs."""
        _carry(False, table, vector, *self)


class Unfolding:
    """The `Form` of an operator whose suits are not merged.

    A player's inputs are its hands on the first board, line after line. At the start of the game
    there is only the empty sequence.
    """

    def __init__(self, operator: Operator, likelihood: float = 1.0) -> None:
        """`likelihood` is the chance of the first board, given two hands that it misses."""
        self.operator, self.work, self.likelihood = operator, operator.work, likelihood
        self.is_start = operator.sections.street == 0
        self.ranks = operator.boards.possible.cumsum(axis=2, dtype=np.int16) - 1
        self.numberings = [self._numbering(player) for player in (0, 1)]
        self.treeplexes = tuple(own.treeplex for own in self.numberings)

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        operator, other = self.operator, 1 - player
        boards, lines = operator.boards, len(operator.sections.lines)
        held = [np.flatnonzero(own) for own in boards.possible[0]]
        reach, table = np.zeros((lines, boards.widths[0])), np.zeros(operator.sizes[other])
        entering = plan[: self.treeplexes[other].num_inputs].reshape(lines, -1)
        reach[:, boards.slots[0, held[other]]] = entering * operator.weights[other, held[other]]
        placement = self.placement(other, operator)
        placement._replace(by_hand=operator.weights[other]).add_to(table, plan)

        paid = np.empty(operator.sizes[player])
        opponent, decider = Opponent(table, table, is_plan=True), Decider(PAY, paid, paid)
        values = operator.run(player, reach, opponent, decider)
        worths = operator.weights[player] * (operator.unit * self.likelihood)
        placement = self.placement(player, operator)
        placement._replace(by_hand=worths, by_board=boards.likelihoods).take_from(paid, out)
        values = values[:, boards.slots[0, held[player]]] * worths[held[player]]
        out[: self.treeplexes[player].num_inputs] = (
            values.sum() if self.is_start else values.ravel()
        )

    def placement(self, player: int, target: Operator) -> Placement:
        """The target is this form's own operator, or one of a whole game that is alike."""
        boards, (treeplex, blocks, _, hands) = self.operator.boards, self.numberings[player]
        numbers, slots = blocks[:, BOARD], boards.slots
        if target is not self.operator:
            # A game with other ranges may lack some boards and hands.
            missing, deals = (
                (0, np.full_like(slots[0], -1)),
                map(boards.deals_of, range(len(slots))),
            )
            found = [target.boards.locate(cards) or missing for cards in deals]
            numbers, slots = (np.array(column) for column in zip(*found, strict=True))
            numbers = numbers[blocks[:, BOARD]]
        widths, rows = target.boards.widths[numbers], target.sections.rows[blocks[:, NODE]]
        firsts, factors = target.layout.bases[player, numbers] + widths * rows, slots.shape[::-1]
        return Placement(
            treeplex.starts, blocks, hands, firsts, widths, slots, *map(np.ones, factors)
        )

    def _numbering(self, player: int) -> Numbering:
        sections, boards = self.operator.sections, self.operator.boards
        tree, counts = sections.tree, self.ranks[:, player, -1] + 1
        # For each street: the player's decisions, the boards, and the player's hands on those.
        nodes = np.flatnonzero(sections.rows >= 0)
        streets = tree.streets[nodes] - sections.street
        own = np.bincount(streets[tree.players[nodes] == player], minlength=sections.depth + 1)
        num_boards = np.diff(boards.street_starts)
        num_states = int(own @ np.bincount(boards.streets, counts, sections.depth + 1))

        lines, stride = np.array(sections.lines, np.int64), int(not self.is_start)
        room = len(lines) + len(boards.widths) + int(tree.counts[nodes].sum())
        pending = np.zeros((room, 6), np.int64)
        pending[: len(lines), NODE], pending[: len(lines), _STRIDE] = lines[::-1], stride
        pending[: len(lines), _BEFORE] = stride * int(counts[0]) * np.arange(len(lines))[::-1]
        parents, starts = np.empty(num_states, np.int64), np.empty(num_states + 1, np.int64)
        starts[0] = 1 if self.is_start else len(lines) * int(counts[0])
        times, owners = np.empty((2, num_states), np.int32)
        blocks, hands = np.empty((own @ num_boards, 3), np.int64), np.empty(num_states, np.int16)
        arrays: list[Any] = [tree.afters, tree.players, tree.streets - sections.street, tree.counts]
        arrays += [boards.streets, boards.tables.child_starts, boards.possible, self.ranks]
        arrays += [pending, len(lines), parents, starts, times, blocks, owners, hands]
        _number(player, *arrays)
        return Numbering(Treeplex(parents, starts, times), blocks, owners, hands)  # type: ignore[arg-type]


@kernel
def _number(
    player: int,
    afters: Ints,
    players: Ints,
    streets: Ints,
    counts: Ints,
    board_streets: Ints,
    child_starts: Ints,
    possible: Mask,
    ranks: NDArray[np.int16],
    pending: Ints,
    height: int,
    parents: Ints,
    starts: Ints,
    times: NDArray[np.int32],
    blocks: Ints,
    owners: NDArray[np.int32],
    hands: NDArray[np.int16],
) -> None:
    """Fills a `Numbering`, from a stack of so many visits to a node on a board.

    A hand's last sequence is the visit's _BEFORE, plus _STRIDE times its rank on _BEFORE_BOARD.
    """
    state, block, sequence = 0, 0, starts[0]
    while height > 0:
        height -= 1
        node, board, depth = pending[height, NODE], pending[height, BOARD], pending[height, _DEPTH]
        before, stride = pending[height, _BEFORE], pending[height, _STRIDE]
        earlier = pending[height, _BEFORE_BOARD]
        if players[node] == NOBODY:
            continue
        if streets[node] > board_streets[board]:
            for later in range(child_starts[board + 1] - 1, child_starts[board] - 1, -1):
                _push(pending, height, node, later, depth, before, stride, earlier)
                height += 1
            continue
        step = 0
        if players[node] == player:
            blocks[block, NODE], blocks[block, BOARD] = node, board
            blocks[block, FIRST_STATE], first = state, sequence
            for hand in range(np.uint64(possible.shape[2])):
                if possible[board, player, hand]:
                    at = np.uint64(state)
                    parents[at] = before + stride * ranks[earlier, player, hand]
                    starts[at], times[at], owners[at], hands[at] = (
                        sequence,
                        depth + 1,
                        block,
                        hand,
                    )
                    state, sequence = state + 1, sequence + counts[node]
            block, before, stride, earlier, step = block + 1, first, counts[node], board, 1
        child, height = node + 1, height + counts[node]
        for choice in range(counts[node]):
            last = before + step * choice
            _push(pending, height - 1 - choice, child, board, depth + 1, last, stride, earlier)
            child = afters[child]
    starts[state] = sequence


@borrowing
def _push(pending: Ints, place: int, *visit: int) -> None:
    for column in range(len(visit)):
        pending[place, column] = visit[column]


@kernel
def _carry(
    is_adding: bool,
    table: NDArray,
    vector: Floats,
    starts: Ints,
    blocks: Ints,
    hands: NDArray[np.int16],
    firsts: Ints,
    widths: Ints,
    slots: NDArray[np.int16],
    by_hand: Floats,
    by_board: Floats,
) -> None:
    for block in range(len(blocks)):
        board, first = np.uint64(blocks[block, BOARD]), blocks[block, FIRST_STATE]
        end = blocks[block + 1, FIRST_STATE] if block + 1 < len(blocks) else len(hands)
        count, width = np.uint64(starts[first + 1] - starts[first]), np.uint64(widths[block])
        place, row, chance = np.uint64(starts[first]), firsts[block], by_board[board]
        for state in range(np.uint64(first), np.uint64(end)):
            hand = np.uint64(hands[state])
            entry, factor = np.uint64(row + slots[board, hand]), chance * by_hand[hand]
            for action in range(count):
                if is_adding:
                    table[entry + action * width] += factor * vector[place + action]
                else:
                    is_held = slots[board, hand] >= 0
                    vector[place + action] = (
                        factor * table[entry + action * width] if is_held else 0.0
                    )
            place += count
