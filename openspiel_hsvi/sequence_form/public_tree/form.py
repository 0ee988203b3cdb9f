"""Products with the payoff matrix, by one pass over the public tree.

The opponent's reach goes down the tree, each node's terms turn it into values, and the values of a
player who does not act go up to its last sequence. A subtree without reach is skipped.
"""

import heapq
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets
from openspiel_hsvi.runtime.compiled import embedded, kernel
from openspiel_hsvi.sequence_form.public_tree.graph import (
    ARRIVALS,
    FIRST_HAND,
    HANDS,
    MOVES,
    NO_MENU,
    SEQUENCES,
    SHIFT,
    STATES,
    TABLE,
    TARGET,
    PublicGraph,
    arrivals_of,
    move_starts_of,
    table_of,
)
from openspiel_hsvi.sequence_form.public_tree.states import ROOT, unfold_both
from openspiel_hsvi.sequence_form.public_tree.terms import Scratch, clear, pay

# The tree is cut into tasks until none has more than this share of the work, or they are so many.
_TASK_SHARE, _MOST_TASKS = 1 / 24, 4096
# A frame has a node, the edges that are to come, how the player's hands arrived, each player's
# first sequence, and where the node's moves start and end on the two stacks.
_NODE, _EDGE, _END, _ARRIVALS, _SHIFT, _OWN, _OPPOSING = range(7)
_REACH, _REACH_TOP, _VALUES, _VALUES_TOP = range(7, 11)


class _Subtree(NamedTuple):
    """A public state, with its subtree or without."""

    node: int
    firsts: list[int]  # each player's first sequence there
    lasts: list[Ints]  # for each player, each hand's last sequence before it
    scale: float
    is_deep: bool = True


class PublicTreeForm:
    """The `Form` of a public tree. Its tasks and sums do not depend on the number of threads."""

    def __init__(self, graph: PublicGraph) -> None:
        self.graph, self.work = graph, float(graph.work_below[0])
        self.treeplexes = unfold_both(graph, ROOT, True, self.work)
        tasks = _tasks(graph)
        self._lasts = [np.concatenate([task.lasts[p] for task in tasks]) for p in (0, 1)]
        starts = [offsets([len(task.lasts[p]) for task in tasks])[:-1] for p in (0, 1)]
        rows = np.column_stack([[(t.node, t.is_deep, *t.firsts) for t in tasks], *starts])
        scales = np.array([task.scale for task in tasks])
        works = [graph.work_below[task.node] * task.is_deep for task in tasks]
        shares = _shared(works, threads.num_parts(self.work))
        self._parts = [(rows[share], scales[share]) for share in shares]

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        graph, parts, lasts = self.graph, self._parts, self._lasts[1 - player]
        returned = np.empty(len(self._lasts[player]))

        def run(part: int) -> None:
            pass_over(graph, player, *parts[part], lasts, plan, out, returned)

        threads.run(run, len(parts))
        _hand_up(self._lasts[player], returned, out)


def pass_over(
    graph: PublicGraph,
    player: int,
    tasks: Ints,
    scales: Floats,
    lasts: Ints,
    plan: Floats,
    out: Floats,
    returned: Floats,
) -> None:
    """A product within some subtrees, whose roots' hands get their values in `returned`.

    A task has its node, whether it is deep, and for each player its first sequence and then its
    first hand. `lasts` has the last sequence of each of the opponent's hands.
    """
    scratch = Scratch.of(graph, _VALUES_TOP + 1)
    _run_tasks(graph, scratch, player, tasks, scales, lasts, plan, out, returned)


def payoff_at(graph: PublicGraph, node: int, moves: list[int]) -> float:
    """What a node pays player 0 for one move of each player."""
    scratch, size = Scratch.of(graph, 0), int(graph.tables[:, MOVES].max())
    scratch.reach[:size] = scratch.values[:size] = 0
    scratch.reach[moves[1]] = 1
    _pay_once(graph, scratch, node, size)
    return float(scratch.values[moves[0]])


def _tasks(graph: PublicGraph) -> list[_Subtree]:
    total, tasks = graph.work_below[0], [_Subtree(0, [1, 1], [np.zeros(1, np.int64)] * 2, 1.0)]
    heap = [(-total, 0)] if total >= threads.LEAST_WORK else []
    while heap and -heap[0][0] > _TASK_SHARE * total:
        task = tasks[number := heapq.heappop(heap)[1]]
        edges = range(*graph.edge_starts[task.node : task.node + 2].tolist())
        if not 0 < len(edges) <= _MOST_TASKS - len(tasks):
            continue
        tasks[number] = task._replace(is_deep=False)
        by_move = [
            last_sequences(graph, task.node, p, task.firsts[p], task.lasts[p]) for p in (0, 1)
        ]
        for edge in edges:
            node = int(graph.edges[edge, TARGET])
            firsts = (graph.sequences_before[:, edge] + task.firsts).tolist()
            lasts = [by_move[p][arrivals_of(graph, edge, p)[0]] for p in (0, 1)]
            heapq.heappush(heap, (-graph.work_below[node], len(tasks)))
            tasks.append(_Subtree(node, firsts, lasts, task.scale * graph.edge_scales[edge]))
    return tasks


def last_sequences(graph: PublicGraph, node: int, player: int, first: int, lasts: Ints) -> Ints:
    """The last sequence of each move at a node, from its `first` one and its hands' `lasts`."""
    table, counts = table_of(graph, node, player), np.diff(move_starts_of(graph, node, player))
    acts = (graph.menus[table[FIRST_HAND] :][: table[HANDS]] != NO_MENU).repeat(counts)
    return np.where(acts, first + acts.cumsum() - 1, lasts.repeat(counts))


def _shared(works: list[float], count: int) -> list[list[int]]:
    """Deals the tasks to `count` parts, the largest first, each to the part that has least."""
    shares: list[list[int]] = [[] for _ in range(count)]
    totals = [0.0] * count
    for task in sorted(range(len(works)), key=lambda task: -works[task]):
        part = totals.index(min(totals))
        shares[part].append(task)
        totals[part] += works[task]
    return [sorted(share) for share in shares if share]


@kernel
def _hand_up(lasts: Ints, returned: Floats, out: Floats) -> None:
    out[0] = 0.0
    for hand in range(len(lasts)):
        out[np.uint64(lasts[hand])] += returned[hand]


@kernel
def _pay_once(graph: PublicGraph, scratch: Scratch, node: int, size: int) -> None:
    pay(graph, scratch, 0, node, 1.0, 0, size, 0, size)


@kernel
def _run_tasks(
    graph: PublicGraph,
    scratch: Scratch,
    player: int,
    tasks: Ints,
    scales: Floats,
    lasts: Ints,
    plan: Floats,
    out: Floats,
    returned: Floats,
) -> None:
    """Passes over each task's subtree. Frame 0 is all above it, with a move for each hand."""
    frames, other = scratch.frames, 1 - player
    for task in range(len(tasks)):
        node, is_deep = tasks[task, 0], tasks[task, 1] != 0
        own_hands = graph.tables[graph.nodes[node, TABLE + player], HANDS]
        opposing_hands = graph.tables[graph.nodes[node, TABLE + other], HANDS]
        for hand in range(opposing_hands):
            scratch.reach[hand] = plan[np.uint64(lasts[tasks[task, 4 + other] + hand])]
        clear(scratch.values, 0, own_hands)
        frames[0, _REACH_TOP], frames[0, _VALUES_TOP] = opposing_hands, own_hands
        frames[1, _NODE], frames[1, _ARRIVALS], frames[1, _SHIFT] = node, 0, 0
        frames[1, _OWN], frames[1, _OPPOSING] = tasks[task, 2 + player], tasks[task, 2 + other]
        scratch.scales[1] = scales[task]
        depth, arrivals, shift, is_entering = 0, 0, 0, True
        while is_entering or depth > 0:
            if is_entering:
                depth += _enter(
                    graph, scratch, player, depth + 1, arrivals, shift, is_deep, plan, out
                )
                is_entering = False
            elif frames[depth, _EDGE] < frames[depth, _END]:
                edge, below = frames[depth, _EDGE], depth + 1
                frames[depth, _EDGE] += 1
                frames[below, _NODE] = graph.edges[edge, TARGET]
                frames[below, _ARRIVALS] = graph.edges[edge, ARRIVALS + player]
                frames[below, _SHIFT] = graph.edges[edge, SHIFT + player]
                frames[below, _OWN] = frames[depth, _OWN] + graph.sequences_before[player, edge]
                before = graph.sequences_before[other, edge]
                frames[below, _OPPOSING] = frames[depth, _OPPOSING] + before
                scratch.scales[below] = scratch.scales[depth] * graph.edge_scales[edge]
                arrivals = graph.edges[edge, ARRIVALS + other]
                shift, is_entering = graph.edges[edge, SHIFT + other], True
            else:
                _leave(graph, scratch, player, depth, out)
                depth -= 1
        for hand in range(own_hands):
            returned[tasks[task, 4 + player] + hand] = scratch.values[hand]


@embedded
def _enter(
    graph: PublicGraph,
    scratch: Scratch,
    player: int,
    depth: int,
    arrivals: int,
    shift: int,
    is_deep: bool,
    plan: Floats,
    out: Floats,
) -> int:
    """Finds the opponent's reach, whose hands arrive as given. Returns 0 if there is none."""
    frames, reach = scratch.frames, scratch.reach
    node, at = frames[depth, _NODE], frames[depth - 1, _REACH_TOP]
    table, own_table = graph.nodes[node, TABLE + 1 - player], graph.nodes[node, TABLE + player]
    hands, moves = graph.tables[table, HANDS], graph.tables[table, MOVES]
    sequence, above, live = frames[depth, _OPPOSING], frames[depth - 1, _REACH] + shift, 0
    if graph.tables[table, STATES] == hands:
        for move in range(np.uint64(moves)):
            mass = plan[np.uint64(sequence) + move]
            reach[np.uint64(at) + move] = mass
            live += mass != 0
    elif graph.tables[table, STATES] == 0:
        for move in range(np.uint64(moves)):
            mass = reach[np.uint64(above + graph.arrivals[np.uint64(arrivals) + move])]
            reach[np.uint64(at) + move] = mass
            live += mass != 0
    else:
        first, live = graph.tables[table, FIRST_HAND], 1
        for hand in range(hands):
            low, high = graph.move_starts[first + hand], graph.move_starts[first + hand + 1]
            if graph.menus[first + hand] == NO_MENU:
                reach[at + low] = reach[above + graph.arrivals[arrivals + hand]]
                continue
            for choice in range(high - low):
                reach[at + low + choice] = plan[sequence + choice]
            sequence += high - low
    if live == 0:
        count = graph.sequences_below[player, node]
        clear(out, frames[depth, _OWN], count if is_deep else graph.tables[own_table, SEQUENCES])
        return 0
    to, count = frames[depth - 1, _VALUES_TOP], graph.tables[own_table, MOVES]
    frames[depth, _REACH], frames[depth, _REACH_TOP] = at, at + moves
    frames[depth, _VALUES], frames[depth, _VALUES_TOP] = to, to + count
    frames[depth, _EDGE] = graph.edge_starts[node]
    frames[depth, _END] = graph.edge_starts[node + is_deep]
    clear(scratch.values, to, count)
    pay(graph, scratch, player, node, scratch.scales[depth], at, at + moves, to, to + count)
    return 1


@embedded
def _leave(graph: PublicGraph, scratch: Scratch, player: int, depth: int, out: Floats) -> None:
    frames, values = scratch.frames, scratch.values
    table = graph.nodes[frames[depth, _NODE], TABLE + player]
    hands, moves = graph.tables[table, HANDS], graph.tables[table, MOVES]
    at, sequence, arrivals = frames[depth, _VALUES], frames[depth, _OWN], frames[depth, _ARRIVALS]
    above = frames[depth - 1, _VALUES] + frames[depth, _SHIFT]
    if graph.tables[table, STATES] == hands:
        for move in range(np.uint64(moves)):
            out[np.uint64(sequence) + move] = values[np.uint64(at) + move]
    elif graph.tables[table, STATES] == 0:
        for move in range(np.uint64(moves)):
            place = np.uint64(above + graph.arrivals[np.uint64(arrivals) + move])
            values[place] += values[np.uint64(at) + move]
    else:
        first = graph.tables[table, FIRST_HAND]
        for hand in range(hands):
            low, high = graph.move_starts[first + hand], graph.move_starts[first + hand + 1]
            if graph.menus[first + hand] == NO_MENU:
                values[above + graph.arrivals[arrivals + hand]] += values[at + low]
                continue
            for choice in range(high - low):
                out[sequence + choice] = values[at + low + choice]
            sequence += high - low
