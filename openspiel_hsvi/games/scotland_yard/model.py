"""Scotland Yard as a one-sided game (Vaknin, 2019, chapter 3)."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.limits import MAX_ENTRIES, MAX_SET_SIZE
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.runtime.arrays import Ints, offsets, ranges
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

KINDS = ("taxi", "bus", "underground")
CAPTURE = 100.0
_BYTES_PER_TRANSITION = 250  # at the peak of building the model and its rules
# The observations are the kinds of edge, and then these.
_CAUGHT, _STAYED = 3, 4

_Cop = tuple[int, ...]  # its node, and then its tickets of each kind if there are tickets
_Squad = tuple[_Cop, ...]  # in ascending order, which removes the cops' symmetry


@dataclass(frozen=True)
class YardBoard:
    """A map of Scotland Yard, with where everyone starts."""

    num_nodes: int
    edges: tuple[tuple[tuple[int, int], ...], ...]  # of each kind, undirected
    cops: tuple[int, ...]
    thief: int
    discount: float
    tickets: tuple[tuple[int, ...], ...] | None = None  # for each cop, of each kind


EXAMPLE = YardBoard(
    num_nodes=5,
    edges=(((0, 1), (0, 2), (1, 3), (1, 4), (2, 3), (3, 4)), ((0, 4),), ((2, 4),)),
    cops=(2, 4),
    thief=1,
    discount=0.95,
)


def scotland_yard(board: YardBoard, budget: Budget | None = None) -> OneSidedPOSG:
    """The one-sided game on a board.

    A partition is a squad of cops, and is built only if they can come to it. Their action names
    the squad that they become, and the thief's an edge's kind and its far end. The last state is
    the end: the thief has been caught, or no cop can move.
    """
    exits: list[list[tuple[int, int]]] = [[] for _ in range(board.num_nodes)]
    for kind, edges in enumerate(board.edges):
        for one, other in {*edges, *(edge[::-1] for edge in edges)}:
            exits[one].append((kind, other))
    flights = [sorted(ways) or [(_STAYED, node)] for node, ways in enumerate(exits)]
    budget = budget or Budget()
    squads, menus = _reachable(board, exits, sum(map(len, flights)), budget)
    return _model(board, squads, menus, flights, budget)


def whereabouts(state: str) -> tuple[list[int], int]:
    """The cops' nodes and the thief's, from the name of a state other than the end."""
    squad, _, thief = state.partition("_")
    return [int(cop.partition(".")[0]) for cop in squad.split("+")], int(thief)


def _reachable(
    board: YardBoard, exits: list[list[tuple[int, int]]], num_flights: int, budget: Budget
) -> tuple[list[_Squad], list[list[int]]]:
    """The squads that can arise, and the numbers of those that each can become."""
    tickets = board.tickets or [()] * len(board.cops)
    squads = [tuple(sorted((node, *held) for node, held in zip(board.cops, tickets, strict=True)))]
    numbers, menus, transitions = {squads[0]: 0}, [], 0
    free_nodes = board.num_nodes - len(board.cops)
    steps: dict[_Cop, list[_Cop]] = {}
    for squad in squads:
        budget.check()
        for cop in squad:
            if cop not in steps:
                steps[cop] = _steps(cop, exits)
        menu = []
        for later in _moves(squad, steps, MAX_SET_SIZE // free_nodes):
            if later not in numbers:
                numbers[later] = len(squads)
                squads.append(later)
            menu.append(numbers[later])
        menus.append(sorted(menu))
        transitions += len(menu) * (num_flights - sum(len(exits[cop[0]]) or 1 for cop in squad))
        _require_within(len(squads) * free_nodes + 1, MAX_SET_SIZE, "states")
        _require_within(transitions + 1, MAX_ENTRIES, "transitions")
    return squads, menus


def _steps(cop: _Cop, exits: list[list[tuple[int, int]]]) -> list[_Cop]:
    node, *tickets = cop
    return sorted(
        {
            (other, *(count - (k == kind) for k, count in enumerate(tickets)))
            for kind, other in exits[node]
            if not tickets or tickets[kind]
        }
    )


def _moves(squad: _Squad, steps: dict[_Cop, list[_Cop]], limit: int) -> list[_Squad]:
    """The squads in which no two cops share a node, and as many have moved as can."""
    stuck = sum(not steps[cop] for cop in squad)
    for staying in range(stuck, len(squad)):
        # For each partial squad, how many more cops may stay. The blocked ones are counted too.
        partial: dict[_Squad, int] = {(): staying}
        for cop in squad:
            partial, before = defaultdict(int), partial
            for placed, spare in before.items():
                taken = [other[0] for other in placed]
                for later in steps[cop] + [cop] * (spare > 0):
                    if later[0] not in taken:
                        key = tuple(sorted((*placed, later)))
                        partial[key] = max(partial[key], spare - (later is cop))
                _require_within(len(partial), limit, "states", MAX_SET_SIZE)
        if partial:
            return list(partial)
    return []


def _require_within(count: int, limit: int, things: str, stated: int | None = None) -> None:
    if count > limit:
        raise InputError(
            f"the board has more {things} than the limit of {stated or limit:,}. "
            "Use fewer nodes, cops or tickets."
        )


def _model(
    board: YardBoard,
    squads: list[_Squad],
    menus: list[list[int]],
    flights: list[list[tuple[int, int]]],
    budget: Budget,
) -> OneSidedPOSG:
    # A squad that cannot move has lost, and has no partition. At the start it needs one even so.
    has_lost, menus[0] = not menus[0], menus[0] or [0]
    is_held = np.zeros((len(squads), board.num_nodes), bool)
    is_held[np.arange(len(squads))[:, None], [[cop[0] for cop in squad] for squad in squads]] = True
    num_moves = np.array([len(menu) for menu in menus], np.int64)
    owners, nodes = np.nonzero(~is_held & (num_moves > 0)[:, None])
    end = len(nodes)
    numbers = np.full(is_held.shape, end)
    numbers[owners, nodes] = np.arange(end)

    escapes = {flight: k for k, flight in enumerate(sorted({f for ways in flights for f in ways}))}
    options = [[escapes[flight] for flight in ways] for ways in flights]
    states, moves, ways = _joint_actions(owners, nodes, menus, options)
    budget.reserve(_BYTES_PER_TRANSITION * len(states))
    kinds, targets = (column[ways] for column in np.transpose(list(escapes)))
    is_caught = is_held[moves, targets] & (not has_lost)
    later = np.full(len(states), end) if has_lost else numbers[moves, targets]

    signals = [*KINDS, "caught", "stayed"][: max(_CAUGHT, *(kind for kind, _ in escapes)) + 1]
    last = end, len(squads), len(escapes), _CAUGHT, end
    places = states, moves, ways, np.where(is_caught, _CAUGHT, kinds), later
    shape = end + 1, len(squads) + 1, len(escapes) + 1
    names = ["+".join(".".join(map(str, cop)) for cop in squad) for squad in squads]
    budget.check()
    return OneSidedPOSG(
        sparse.coo_array(
            (np.ones(len(states) + 1), tuple(map(np.append, places, last))),
            (*shape, len(signals), end + 1),
        ),
        sparse.coo_array(
            (np.full(is_caught.sum(), CAPTURE), tuple(axis[is_caught] for axis in places[:3])),
            shape,
        ),
        np.arange(end + 1) == numbers[0, board.thief],
        board.discount,
        partitions=np.append((np.cumsum(num_moves > 0) - 1)[owners], np.count_nonzero(num_moves)),
        legal_actions=(
            [*filter(None, menus), [len(squads)]],
            [*(options[node] for node in nodes.tolist()), [len(escapes)]],
        ),
        state_names=[
            *(
                f"{names[k]}_{node}"
                for k, node in zip(owners.tolist(), nodes.tolist(), strict=True)
            ),
            "end",
        ],
        action_names=(
            [*names, "end"],
            [*(f"{signals[kind]}_{node}" for kind, node in escapes), "end"],
        ),
        observation_names=signals,
    )


def _joint_actions(
    owners: Ints, nodes: Ints, menus: list[list[int]], options: list[list[int]]
) -> tuple[Ints, Ints, Ints]:
    """Every state with each of its squad's moves and each of its node's options, in that order."""
    states, moves = _each(owners, menus)
    pairs, ways = _each(nodes[states], options)
    return states[pairs], moves[pairs], ways


def _each(keys: Ints, lists: list[list[int]]) -> tuple[Ints, Ints]:
    """For each key and each item of its list: the key's place, and the item."""
    starts = offsets([len(row) for row in lists])
    items = np.array([item for row in lists for item in row], np.int64)
    counts = np.diff(starts)[keys]
    return np.repeat(np.arange(len(keys)), counts), items[ranges(starts[keys], counts)]
