"""Pursuit-evasion on a grid (Horák, Bošanský and Pěchouček, 2017)."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from openspiel_hsvi.adapters.hooks import Hooks, Parameters
from openspiel_hsvi.models.limits import require_entries, require_set_size
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, require_count

_HEIGHT = 3
_CAPTURE = 95.0
_CAPTURE_AT_ONCE = 100.0
# What it takes to turn the listed transitions into a checked model.
_BYTES_PER_STEP, _SECONDS_PER_STEP = 200, 1e-6

_Cell = tuple[int, int]
_Move = tuple[_Cell, _Cell]


class _Partition(NamedTuple):
    pursuers: tuple[_Cell, ...]  # in ascending order, since they are interchangeable
    clock: int  # the steps since the evader was shown


def pursuit_evasion(
    width: int = 3, *, reveal_every: int | None = None, discount: float = 0.95
) -> OneSidedPOSG:
    """The game in which two pursuers, player 0, chase an evader on a grid of 3 by `width` cells.

    The pursuers start at (0, 0) and (0, 1), and know that the evader starts in the far corner.
    Everyone must move. Meeting the evader in a cell or on an edge pays 95 and ends the game. The
    evader sees everything, and the pursuers only whether the game goes on.

    Args:
        width: The number of columns, from 2 up.
        reveal_every: The pursuers are shown the evader's cell after every so many steps. With None
            they never are.
        discount: The factor by which each step counts less than the last, above 0 and at most 1.

    Returns:
        The game, as a `OneSidedPOSG`.

    Raises:
        InputError: An argument is out of range, or the game would be too large.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> hsvi.pursuit_evasion(width=3).num_states
        143
    """
    return _within(width, reveal_every, discount, None)


def _within(
    width: int, reveal_every: int | None, discount: float, budget: Budget | None
) -> OneSidedPOSG:
    """`pursuit_evasion`, with a budget for building it."""
    require_count("the width", width, "It counts the columns of the grid.")
    if reveal_every is not None:
        require_count("reveal_every", reveal_every, "It counts steps. Leave it out for never.")
    if width < 2:
        raise InputError("a grid of width 1 leaves the evader no room. Give a width of 2 or more.")
    size, period = _HEIGHT * int(width), int(reveal_every or 1)
    # The pursuers stay on cells of opposite colours, and a cell has under 4 neighbours.
    num_states = size * size // 4 * (size - 2) * period
    require_set_size(num_states, "states")
    require_entries(num_states * int((10 / 3) ** 3), "transitions")
    return _Chase(int(width), period, reveal_every is not None).model(discount, budget or Budget())


class _Chase:
    def __init__(self, width: int, period: int, is_shown: bool) -> None:
        self._cells = cells = list(itertools.product(range(width), range(_HEIGHT)))
        self._period, self._is_shown = period, is_shown
        self._moves = {
            cell: [(cell, near) for near in cells if _distance(cell, near) == 1] for cell in cells
        }
        self._start = _Partition(((0, 0), (0, 1)), 0)

    def model(self, discount: float, budget: Budget) -> OneSidedPOSG:
        partitions = self._partitions()
        pairs = [(known, cell) for known in partitions for cell in self._hideouts(known)]
        states = {pair: number for number, pair in enumerate(pairs)}
        actions = _numbers(plan for known in partitions for plan in self._plans(known))
        edges = _numbers(_edge(move) for moves in self._moves.values() for move in moves)
        signals = ["end", "on", *(map(_name, self._cells) if self._is_shown else ())]
        end = len(states), len(actions), len(edges)

        steps, paid, rewards = [(*end, 0, end[0])], [], []
        for (known, cell), state in states.items():
            budget.check()
            for plan, move in itertools.product(self._plans(known), self._moves[cell]):
                joint = state, actions[plan], edges[_edge(move)]
                if reward := _reward(plan, move):
                    steps.append((*joint, 0, end[0]))
                    paid.append(joint)
                    rewards.append(reward)
                else:
                    later = self._after(known, plan)
                    is_seen = self._is_shown and later.clock == 0
                    signal = 2 + move[1][0] * _HEIGHT + move[1][1] if is_seen else 1
                    steps.append((*joint, signal, states[later, move[1]]))

        budget.afford(_BYTES_PER_STEP * len(steps))
        budget.afford_seconds(_SECONDS_PER_STEP * len(steps))
        shape = tuple(count + 1 for count in end)
        exits = {cell: [edges[_edge(m)] for m in moves] for cell, moves in self._moves.items()}
        return OneSidedPOSG(
            sparse.coo_array(
                (np.ones(len(steps)), np.transpose(steps)), (*shape, len(signals), shape[0])
            ),
            sparse.coo_array((rewards, np.transpose(paid)), shape),
            np.arange(shape[0]) == states[self._start, self._cells[-1]],
            discount,
            partitions=[*(partitions[known] for known, _ in states), len(partitions)],
            legal_actions=(
                [*([actions[p] for p in self._plans(known)] for known in partitions), [end[1]]],
                [*(exits[cell] for _, cell in states), [end[2]]],
            ),
            state_names=[*(self._state_name(*pair) for pair in states), "end"],
            action_names=(
                [*("+".join(_name(*move) for move in plan) for plan in actions), "end"],
                [*(_name(*edge) for edge in edges), "end"],
            ),
            observation_names=signals,
        )

    def _partitions(self) -> dict[_Partition, int]:
        queue, found = [self._start], {self._start: 0}
        for known in queue:
            for later in (self._after(known, plan) for plan in self._plans(known)):
                if later not in found:
                    found[later] = len(queue)
                    queue.append(later)
        return found

    def _hideouts(self, known: _Partition) -> list[_Cell]:
        """The cells where the evader may be. The published files allow all at the start."""
        return [cell for cell in self._cells if known == self._start or cell not in known.pursuers]

    def _plans(self, known: _Partition) -> Iterator[tuple[_Move, ...]]:
        return itertools.product(*(self._moves[cell] for cell in known.pursuers))

    def _after(self, known: _Partition, plan: tuple[_Move, ...]) -> _Partition:
        return _Partition(tuple(sorted(to for _, to in plan)), (known.clock + 1) % self._period)

    def _state_name(self, known: _Partition, cell: _Cell) -> str:
        name = "+".join(map(_name, known.pursuers)) + "_" + _name(cell)
        return name + f"_t{known.clock}" * (self._period > 1)


def _reward(plan: tuple[_Move, ...], move: _Move) -> float:
    if any(origin == move[0] for origin, _ in plan):
        return _CAPTURE_AT_ONCE
    return _CAPTURE * any(step[1] == move[1] or step == move[::-1] for step in plan)


def _distance(one: _Cell, other: _Cell) -> int:
    return abs(one[0] - other[0]) + abs(one[1] - other[1])


def _edge(move: _Move) -> _Move:
    return min(move), max(move)


def _numbers(items: Iterator) -> dict:
    return {item: number for number, item in enumerate(dict.fromkeys(items))}


def _name(*cells: _Cell) -> str:
    return "-".join(f"{x}.{y}" for x, y in cells)


def _registered(parameters: Parameters, budget: Budget | None) -> OneSidedPOSG:
    width, period = parameters["width"], parameters["reveal_every"] or None
    return _within(width, period, parameters["discount"], budget)


HOOKS = {
    "hsvi_pursuit_evasion": Hooks(model=_registered, stand_in="hsvi_pursuit_evasion(horizon=3)")
}
