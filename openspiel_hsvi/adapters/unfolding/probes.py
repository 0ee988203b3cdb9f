"""Refusing a public tree that is far too large, before its graph is built."""

import math
import random
import statistics
from collections.abc import Callable, Iterator

from openspiel_hsvi.sequence_form.form import FormRequest

# The median of so many random paths estimates the tree's size (Knuth, 1975), and is believed if it
# is this many times too large. By Markov's inequality it is wrong less than once in 10,000 times.
_PROBES, _MARGIN = 7, 30

# For each node of a random path: its sequences, and the number of ways on.
Path = Callable[[random.Random], Iterator[tuple[float, int]]]


def require_likely_fit(request: FormRequest, path: Path) -> None:
    generator, enough = random.Random(0), _MARGIN * request.most_sequences

    def probe() -> float:
        count, total = 1.0, 0.0
        for size, num_ways in path(generator):
            total, count = total + count * size, count * num_ways
            if total > enough:
                break
        return total

    request.require(math.floor(statistics.median(probe() for _ in range(_PROBES)) / _MARGIN))
