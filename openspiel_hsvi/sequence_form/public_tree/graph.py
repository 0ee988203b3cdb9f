"""The distinct public states of a game, as flat tables (Kovařík et al., 2022).

A *node* stands for all the public states that look alike from there on. At a node each player holds
one of some *hands*, its private histories. A *move* is a hand with one of its choices, or the hand
alone if it has none. An edge is a public observation, and says from which move each of its target's
hands *arrives*. A node pays a sum of *terms*: each selects some moves of both players into the
*slots* of a *core*, which is a small matrix.

The public tree is the graph unfolded depth first. A player's states and sequences are numbered in
that order, so those of a subtree are consecutive, and nothing is stored for a public state.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.tuple_views import by_reference

# The columns of `nodes`, `tables`, `edges`, `terms` and `cores`. Add the player to those of a pair.
TABLE, TOKENS = 0, 2
FIRST_HAND, HANDS, MOVES, STATES, SEQUENCES = range(5)
TARGET, ARRIVALS, SHIFT, LABEL, TOKEN = 0, 1, 3, 5, 6
CORE, SELECTION, MOVE_SHIFT, VALUES = 0, 1, 3, 5
SLOTS, FIRST_SLOT = 0, 2
NO_SELECTION = -1  # The slots are the moves themselves.
NO_MENU = -1


@by_reference
class PublicGraph(NamedTuple):
    """The graph, from node 0. Nodes share tables, arrivals, selections and cores."""

    nodes: Ints  # (nodes, 4)
    edge_starts: Ints  # (nodes + 1,)
    term_starts: Ints  # (nodes + 1,)

    tables: Ints  # (tables, 5) one player's hands at a node
    # From a table's first hand on, with one more entry at its end:
    menus: Ints  # where each hand's actions start in `actions`, or NO_MENU
    move_starts: Ints
    sequence_starts: Ints  # counted within the node
    actors: Ints  # the hand of each of the table's states
    actions: Ints
    tokens: Ints  # by hand, from a node's TOKENS on. Equal ones stand for equal private tensors.

    edges: Ints  # (edges, 7)
    edge_scales: Floats  # a factor on all the payoffs below
    arrivals: Ints  # by hand: its move, less the edge's SHIFT. It starts with 0, 1, 2 and so on.
    arrival_labels: Ints  # by hand: the number of its private observation

    terms: Ints  # (terms, 6)
    term_scales: Floats
    selection_starts: Ints
    selected_moves: Ints  # less the term's MOVE_SHIFT
    selected_slots: Ints
    selected_weights: Floats

    cores: Ints  # (cores, 4)
    entry_starts: Ints  # by the opponent's slot, from the player's FIRST_SLOT on
    entries: NDArray[np.uint32]  # (entries, 2) the player's slot, and a place in the term's values
    values: Floats

    # What lies at and below each node, and before each edge's target within its source's subtree.
    states_below: Ints  # (2, nodes)
    sequences_below: Ints
    states_before: Ints  # (2, edges)
    sequences_before: Ints
    work_below: Floats  # (nodes,)
    height: int


def table_of(graph: PublicGraph, node: int, player: int) -> list[int]:
    return graph.tables[graph.nodes[node, TABLE + player]].tolist()


def sizes_of(graph: PublicGraph, nodes: Ints, is_deep: bool) -> tuple[Ints, Ints, Ints]:
    """(players, nodes): their hands, and their own or their subtrees' states and sequences."""
    tables = graph.nodes[nodes, TABLE : TABLE + 2].T
    hands = graph.tables[tables, HANDS]
    if is_deep:
        return hands, graph.states_below[:, nodes], graph.sequences_below[:, nodes]
    return hands, graph.tables[tables, STATES], graph.tables[tables, SEQUENCES]


def menu_of(graph: PublicGraph, node: int, player: int, hand: int) -> tuple[int, list[int]]:
    """The hand's first move, and its actions."""
    place = table_of(graph, node, player)[FIRST_HAND] + hand
    (first, end), menu = graph.move_starts[place : place + 2].tolist(), graph.menus[place]
    return first, [] if menu == NO_MENU else graph.actions[menu : menu + end - first].tolist()


def arrivals_of(graph: PublicGraph, edge: int, player: int) -> tuple[Ints, Ints]:
    """The move and the label by which each of the target's hands arrives."""
    row = graph.edges[edge].tolist()
    first = row[ARRIVALS + player]
    span = slice(first, first + table_of(graph, row[TARGET], player)[HANDS])
    return graph.arrivals[span] + row[SHIFT + player], graph.arrival_labels[span]


def move_starts_of(graph: PublicGraph, node: int, player: int) -> Ints:
    table = table_of(graph, node, player)
    return graph.move_starts[table[FIRST_HAND] :][: table[HANDS] + 1]
