"""Tightening the table along trajectories of the relaxed POMDP, and reading true bounds from it.

A true belief is a *mix* of relaxed ones: those that its history may have given the relaxed agent.
"""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.erasure.levels import Levels
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.erasure.table import (
    NO_ROOM,
    UNKNOWN,
    Table,
    file_belief,
    filtered,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import NOISE
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing, kernel

_MOST_STEPS = 500


@kernel
def first_belief(levels: Levels, table: Table) -> int:
    """The number of the belief in `table.dense`."""
    return file_belief(levels, table, 0, len(table.dense), 1.0)


@kernel
def tighten(
    levels: Levels,
    table: Table,
    block: int,
    beliefs: Ints,
    weights: Floats,
    fuel: int,
    patience: int,
    q_upper: Floats,
    caps: Floats,
) -> None:
    """Runs trajectories from a mix. Then lowers `q_upper`, and writes the branches' `caps`.

    It stops after `fuel` backups, or once the trajectories in vain outnumber the others by
    `patience`. A cap is infinite if the table has no room for its beliefs.
    """
    path = np.empty((_MOST_STEPS, 2), np.int64)
    while fuel > 0 and patience > 0:
        k, left = 0, _random(table) - weights[0]
        while left > 0 and k + 1 < len(weights):
            k += 1
            left -= weights[k]
        before = table.values[beliefs[k], block]
        fuel -= _explore(levels, table, block, beliefs[k], path)
        patience += 1 if table.values[beliefs[k], block] < before - NOISE else -1

    first = levels.choice_starts[block]
    for a in range(len(q_upper)):
        q = 0.0
        for branch in range(caps.shape[1]):
            caps[a, branch] = 0.0
        for k in range(len(beliefs)):
            q += weights[k] * table.rewards[beliefs[k], levels.reward_rows[first + a]]
        for level in range(levels.starts[first + a], levels.starts[first + a + 1]):
            number, total = levels.filters[level], 0.0
            for k in range(len(beliefs)):
                child = _child(levels, table, beliefs[k], number)
                later = np.inf if child == NO_ROOM else table.values[child, levels.blocks[level]]
                total += weights[k] * table.shares[beliefs[k], number] * later
            caps[a, levels.branches[level]] += levels.weights[level] * total
            q += levels.weights[level] * total
        if q < q_upper[a]:
            q_upper[a] = q


@borrowing
def _explore(levels: Levels, table: Table, block: int, belief: int, path: Ints) -> int:
    """Follows the optimistic choices, with levels drawn by their discounted chances.

    So a belief is visited in proportion to its weight in the bound. Returns the number of backups.
    """
    steps = 0
    while steps < len(path):
        choice, leaving = _back_up(levels, table, block, belief)
        if choice < 0:
            break
        path[steps, 0], path[steps, 1] = block, belief
        steps, left = steps + 1, leaving * _random(table)
        for level in range(levels.starts[choice], levels.starts[choice + 1]):
            child = table.children[belief, levels.filters[level]] - 1
            if child != belief or levels.blocks[level] != block:
                left -= levels.weights[level] * table.shares[belief, levels.filters[level]]
                if left < 0:
                    block, belief = levels.blocks[level], child
                    break
        if left >= 0:
            break
    for step in range(steps - 2, -1, -1):
        _back_up(levels, table, path[step, 0], path[step, 1])
    return 2 * steps + 1


@borrowing
def _back_up(levels: Levels, table: Table, block: int, belief: int) -> tuple[int, float]:
    """Returns the optimistic choice, and 1 less its discounted chance to change nothing; or -1.

    A choice is valued as if repeated until something changes, which spares that many backups.
    """
    best, best_choice, best_leaving = -np.inf, -1, 1.0
    shares, rewards = table.shares[belief], table.rewards[belief]
    for choice in range(levels.choice_starts[block], levels.choice_starts[block + 1]):
        total, leaving = rewards[levels.reward_rows[choice]], 1.0
        for index in range(levels.starts[choice], levels.starts[choice + 1]):
            level = np.uint64(index)
            number, target = np.uint64(levels.filters[level]), levels.blocks[level]
            child = table.children[np.uint64(belief), number] - 1
            if child < 0:
                child = _child(levels, table, belief, levels.filters[level])
                if child == NO_ROOM:
                    return -1, 1.0
            weight = levels.weights[level] * shares[number]
            if child == belief and target == block:
                leaving -= weight
            else:
                total += weight * table.values[np.uint64(child), np.uint64(target)]
        if total > best * leaving:
            best, best_choice, best_leaving = total / leaving, choice, leaving
    if best_choice >= 0:
        table.values[belief, block] = min(table.values[belief, block], best)
    return best_choice, best_leaving


@borrowing
def _child(levels: Levels, table: Table, belief: int, number: int) -> int:
    child = table.children[belief, number] - 1
    return filtered(levels, table, belief, number) if child == UNKNOWN else child


@borrowing
def _random(table: Table) -> float:
    """Lehmer's generator, whose state stays with the table so that runs repeat."""
    table.counts[1] = table.counts[1] * 48_271 % (2**31 - 1)
    return table.counts[1] / (2**31 - 1)
