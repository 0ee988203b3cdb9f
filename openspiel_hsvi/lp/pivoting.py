"""The pivoting rules and the tolerances of the dense and the sparse simplex method.

Both use devex pricing and Harris's ratio test (Harris, 1973), and perturbation against stalling.
Each rule serves the primal method on one side of the tableau, and the dual method on the other.
"""

import numpy as np

from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import subkernel

FEASIBILITY = 1e-11  # for values and reduced costs alike, unless the problem allows more
NOISE = 1e-8  # a smaller infeasibility that no pivot can mend is rounding
RESIDUAL = 1e-11  # at a larger residual, the basis is inverted or factored afresh
SMALLEST_PIVOT = 1e-8
NEGLIGIBLE = 1e-14
PERTURBATION = 1e-8
MAX_ROUNDS = 8

NONBASIC = -1


@subkernel
def jitter(index: int) -> float:
    """A fixed number between 1 and 2 that looks random, to perturb costs that tie."""
    return 1.0 + ((index * 2654435761) & 0xFFFF) / 65536.0


@subkernel
def price(levels: Floats, weights: Floats, labels: Ints, first_label: int, slack: float) -> int:
    """Devex pricing: the index that is most negative for its weight, or -1 if none is."""
    best, best_score = -1, 0.0
    for i in range(len(levels)):
        # The test that seldom holds comes first, since a mispredicted branch costs the most.
        level = levels[i]
        if -level * abs(level) > best_score * weights[i] and labels[i] >= first_label:
            if level >= -slack:
                continue
            best, best_score = i, level * level / weights[i]
    return best


@subkernel
def ratio_test(
    levels: Floats, rates: Floats, sign: float, labels: Ints, first_label: int, slack: float
) -> int:
    """Harris's ratio test, for a step along `-sign * rates`.

    Of the levels that reach zero at about the shortest step, it returns the one that falls fastest,
    or -1 if none falls.
    """
    step = np.inf
    for i in range(len(levels)):
        rate, room = sign * rates[i], max(levels[i], 0.0) + slack
        if room < step * rate and rate > SMALLEST_PIVOT and labels[i] >= first_label:
            step = room / rate
    best, best_rate = -1, SMALLEST_PIVOT
    for i in range(len(levels)):
        rate = sign * rates[i]
        if (
            min(rate - best_rate, step * rate - levels[i]) >= 0
            and rate > best_rate
            and labels[i] >= first_label
        ):
            best, best_rate = i, rate
    if best >= 0:
        levels[best] = max(levels[best], 0.0)
    return best


@subkernel
def exchange(levels: Floats, weights: Floats, rates: Floats, index: int, pivot: float) -> None:
    """Moves along `-rates` until `levels[index]` is zero, and leaves the step's length there."""
    step, weight = levels[index] / pivot, weights[index] / (pivot * pivot)
    for i in range(len(levels)):
        levels[i] -= step * rates[i]
        weights[i] = max(weights[i], rates[i] * rates[i] * weight)
    levels[index], weights[index] = step, max(weight, 1.0)
