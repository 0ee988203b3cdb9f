"""Refusing a tree that is too large, without walking it.

The size is estimated by stratified sampling (Chen, 1992, "Heuristic sampling"). Like Knuth's random
probes it is unbiased, but it does not miss the rare long lines that hold most of Liar's Dice.
"""

import bisect
import itertools
import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterator

import pyspiel

from openspiel_hsvi.adapters.chance import outcomes_of
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import TooLarge, shortened

# For each round of sampling: the states kept at each depth, and the factor by which its estimate
# must miss the limit to be believed. The walk's exact count settles the closest calls.
_ROUNDS = ((16, 100.0), (256, 4.0), (4096, 1.05))

# A state, the number of histories that it stands for, and each mover's actions there.
_Sample = tuple[pyspiel.State, float, list[list[int]]]
# The outcomes of a chance node that count.
Outcomes = Callable[[pyspiel.State], list[int]]


def too_large(name: str, max_histories: int, evidence: str = "") -> TooLarge:
    return TooLarge(
        f"{shortened(name)} is too large: its tree has more than the limit of {max_histories:,} "
        f"histories{evidence}. Choose smaller parameters, raise --max-histories (max_histories=), "
        "or use hsvi or a CFR method with a --factoring that covers it. The built-in ones have "
        "size limits: see docs/factorings.md."
    )


def possible_outcomes(state: pyspiel.State) -> list[int]:
    """A game may list outcomes of probability 0 that it cannot apply, such as a card twice."""
    return [action for action, chance in outcomes_of(state) if chance != 0]


def listed_outcomes(state: pyspiel.State) -> list[int]:
    return [action for action, _ in state.chance_outcomes()]


def refuse_if_too_large(
    game: pyspiel.Game,
    name: str,
    max_histories: int,
    budget: Budget,
    outcomes: Outcomes = possible_outcomes,
) -> None:
    estimates: list[float] = []
    for width, margin in _ROUNDS:
        estimate = estimate_histories(game, width, max_histories * margin, budget, outcomes)
        estimates.append(estimate)
        # In a regular tree the rounds agree, and the estimate can be trusted closer to the limit.
        is_agreed = len(estimates) == len(_ROUNDS) and (
            min(estimates) - 3 * (max(estimates) - min(estimates)) > max_histories + 0.5
        )
        if is_agreed or estimate > max_histories * margin:
            raise too_large(name, max_histories, f" (random probes find {estimate:.1e} or more)")
        if estimate < max_histories / margin:
            return


def estimate_histories(
    game: pyspiel.Game,
    width: int,
    enough: float,
    budget: Budget,
    outcomes: Outcomes = possible_outcomes,
) -> float:
    """Estimates the size of the turn-based tree, and stops once it has `enough`."""
    for total in estimates_by_depth(game, width, budget, outcomes):
        if total > enough:
            break
    return total


def estimates_by_depth(
    game: pyspiel.Game, width: int, budget: Budget, outcomes: Outcomes = possible_outcomes
) -> Iterator[float]:
    """The estimated number of histories down to each depth, the last one being the whole tree."""
    generator = random.Random(0)
    budget.check()
    level, total = iter([(game.new_initial_state(), 1.0)]), 1.0
    while True:
        strata: dict[int, list[_Sample]] = defaultdict(list)
        for state, weight in level:
            budget.check()
            if not state.is_terminal():
                actions = _actions(state, outcomes)
                counts = list(itertools.accumulate(map(len, actions), int.__mul__))
                total += weight * sum(counts)
                if counts[-1] > 0:
                    strata[counts[-1]].append((state, weight, actions))
        yield total
        if not strata:
            return
        level = _next_level(strata, width, generator)


def _next_level(
    strata: dict[int, list[_Sample]], width: int, generator: random.Random
) -> Iterator[tuple[pyspiel.State, float]]:
    """One state at a time, so that the budget is consulted between slow moves."""
    for branching, stratum in strata.items():
        yield from _children(stratum, branching, math.ceil(width / len(strata)), generator)


def _actions(state: pyspiel.State, outcomes: Outcomes) -> list[list[int]]:
    if state.is_simultaneous_node():
        return [state.legal_actions(player) or [IDLE] for player in (0, 1)]
    if state.is_chance_node():
        return [outcomes(state)]
    return [state.legal_actions()]


def _children(
    stratum: list[_Sample], branching: int, quota: int, generator: random.Random
) -> Iterator[tuple[pyspiel.State, float]]:
    """All the children of states with one branching factor, or `quota` that stand for them all."""
    if len(stratum) * branching <= quota:
        for sample, branch in itertools.product(stratum, range(branching)):
            yield _child(sample, branch), sample[1]
        return
    cumulative = list(itertools.accumulate(weight for _, weight, _ in stratum))
    # Each branch gets the same number of draws, if there are enough to go round.
    quota -= quota % branching if quota > branching else 0
    for slot in range(quota):
        branch, point = divmod((slot + generator.random()) * branching / quota, 1)
        sample = stratum[bisect.bisect(cumulative, point * cumulative[-1], hi=len(stratum) - 1)]
        yield _child(sample, int(branch) % branching), cumulative[-1] * branching / quota


def _child(sample: _Sample, branch: int) -> pyspiel.State:
    state, _, actions = sample
    if len(actions) == 1:
        return state.child(actions[0][branch])
    first, second = divmod(branch, len(actions[1]))
    child = state.clone()
    child.apply_actions([actions[0][first], actions[1][second]])
    return child
