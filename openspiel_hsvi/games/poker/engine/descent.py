"""Reading HSVI's strategy, which goes by the factoring's observations, for all hands at once."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from openspiel_hsvi.games.poker.engine.boards import Cards
from openspiel_hsvi.games.poker.engine.unfolding import Unfolding
from openspiel_hsvi.policies.strategy import BulkStrategy
from openspiel_hsvi.runtime.arrays import Floats, Ints, ranges


def observed_weights(
    form: Unfolding, player: int, strategy: BulkStrategy, numbers: dict[Hashable, int]
) -> Floats:
    """A weight for each of the form's sequences. `numbers` are those of the observations."""
    sections, boards = form.operator.sections, form.operator.boards
    (treeplex, blocks, *_), tree = form.numberings[player], sections.tree
    firsts = {(node, board): state for node, board, state in blocks.tolist()}
    on_the_way = {node for line in sections.lines for node in tree.path(line)[:-1]}
    weights, stack = np.zeros(treeplex.num_sequences), list[tuple[int, int, Ints, Any]]()

    def deals(node: int, board: int) -> Iterator[tuple[Cards, int]]:
        """The cards that may come before a decision, and the form's board then."""
        street = int(tree.streets[node])
        if node and street == tree.streets[tree.parents[node]]:
            yield (), board
        elif street <= len(boards.start):
            yield boards.start[street - 1], board
        else:
            later = range(*boards.tables.child_starts[board : board + 2].tolist())
            yield from ((boards.deals_of(child)[-1], child) for child in later)

    def advance(node: int, board: int, hands: Ints, group: Any, members: Ints, choice: int) -> None:
        joint = [None, None]
        if node:
            joint[tree.players[tree.parents[node]]] = tree.actions[node].item()
        for cards, later in deals(node, board):
            if len(kept := np.flatnonzero(boards.possible[later, player, hands])):
                shown = [None] if node else map(tuple, boards.deck.hands[hands[kept]].tolist())
                seen = [numbers.get(((tuple(joint), cards), hand), -1) for hand in shown]
                way = members[kept], np.full(len(kept), choice), np.resize(seen, len(kept))
                for taken, part in strategy.advance(group, *way):
                    stack.append((node, later, hands[kept[taken]], part))

    if (root := strategy.start()) is not None:
        hands = np.arange(len(boards.deck.hands))
        advance(0, 0, hands, root, np.zeros_like(hands), 0)
    while stack:
        node, board, hands, group = stack.pop()
        is_played = np.ones((len(hands), tree.counts[node]), bool)
        if acts := tree.players[node] == player:
            rows = strategy.rows(group).reshape(is_played.shape)
            is_played = (rows > 0) | ~(rows > 0).any(axis=1, keepdims=True)
            if (node, board) in firsts:
                states = firsts[node, board] + form.ranks[board, player, hands].astype(np.int64)
                counts = np.full(len(states), tree.counts[node])
                weights[ranges(treeplex.starts[states], counts)] = rows.ravel()
        for choice, child in enumerate(tree.children(node)):
            if sections.rows[child] >= 0 or child in on_the_way:
                members = np.flatnonzero(is_played[:, choice])
                advance(child, board, hands[members], group, members, choice * int(acts))
    return weights
