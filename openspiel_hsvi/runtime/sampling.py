"""The size of a tree that is too large to count, by stratified sampling.

The method is Chen's (1992, "Heuristic sampling"). Like Knuth's random probes it is unbiased, but it
does not miss the rare long lines that hold most of Liar's Dice.
"""

import bisect
import contextlib
import itertools
import math
import random
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.runtime.budget import VAST, Budget, OutOfBudget

# An estimate is made again at the next width if it took less than so many seconds. The first
# width follows single lines, and serves only where the second takes too long.
_WIDTHS, _QUICK_SECONDS = (1, 4, 32, 256, 2048), 0.1
# It may take a share of the time that is left, within these seconds.
_SHARE, _LEAST_SECONDS, _MOST_SECONDS = 0.1, 0.5, 6.0


class Family(NamedTuple):
    """A node's share of the tree's size, and its children."""

    size: Any  # a number, or an array of them
    num_children: int
    child: Callable[[int], Any]


Expand = Callable[[Any], Family]
# A family, with the number of nodes that it stands for.
_Sample = tuple[Family, float]


def estimated_size(root: Any, expand: Expand, budget: Budget) -> Any:
    """The sum of the sizes of all nodes, or None if even a rough estimate takes too long.

    It is infinite beyond `VAST`. It is for refusals, so it takes no more than a few seconds.
    """
    found: Any = None
    seconds = min(max(_SHARE * budget.remaining, _LEAST_SECONDS), _MOST_SECONDS)
    with contextlib.suppress(OutOfBudget), budget.overdrawn(), (clock := Budget()).running(seconds):
        for width in _WIDTHS:
            start, last = clock.elapsed, found
            (found,) = deque(sizes_by_depth(root, expand, width, clock), maxlen=1)
            is_slow = width > _WIDTHS[0] and clock.elapsed - start > _QUICK_SECONDS
            is_settled = width > _WIDTHS[2] and np.array_equal(found, last)
            if is_slow or is_settled or np.isinf(found).all():
                break
    return found


def sizes_by_depth(root: Any, expand: Expand, width: int, budget: Budget) -> Iterator[Any]:
    """The estimated size down to each depth, the last one being the whole tree's.

    About `width` nodes are expanded at each depth. A tree that is no wider is counted exactly.
    """
    generator, level, total = random.Random(0), iter([(root, 1.0)]), 0.0
    while True:
        strata: dict[int, list[_Sample]] = defaultdict(list)
        for node, weight in level:
            budget.check()
            family = expand(node)
            if weight > VAST:
                yield np.full(np.shape(family.size), math.inf)[()]
                return
            total = total + weight * family.size
            if family.num_children > 0:
                strata[family.num_children].append((family, weight))
        yield total
        if not strata:
            return
        level = _next_level(strata, width, generator)


def _next_level(
    strata: dict[int, list[_Sample]], width: int, generator: random.Random
) -> Iterator[tuple[Any, float]]:
    """Samples the next depth lazily, so that the budget is consulted between slow moves."""
    for branching, stratum in strata.items():
        yield from _children(stratum, branching, math.ceil(width / len(strata)), generator)


def _children(
    stratum: list[_Sample], branching: int, quota: int, generator: random.Random
) -> Iterator[tuple[Any, float]]:
    """All the children of nodes with one branching factor, or `quota` that stand for them all."""
    if len(stratum) * branching <= quota:
        for (family, weight), branch in itertools.product(stratum, range(branching)):
            yield family.child(branch), weight
        return
    cumulative = list(itertools.accumulate(weight for _, weight in stratum))
    # Each branch gets the same number of draws, if there are enough to go round.
    quota -= quota % branching if quota > branching else 0
    for slot in range(quota):
        branch, point = divmod((slot + generator.random()) * branching / quota, 1)
        family, _ = stratum[bisect.bisect(cumulative, point * cumulative[-1], hi=len(stratum) - 1)]
        yield family.child(int(branch) % branching), cumulative[-1] * branching / quota
