"""Timing a game: one time for each information state, later than all that precede it.

See Kovařík et al. (2019), Lemmas C.7 to C.10.
"""

import numpy as np

from openspiel_hsvi.runtime.arrays import Ints, offsets
from openspiel_hsvi.runtime.compiled import kernel


def earliest_times(count: int, earlier: Ints, later: Ints) -> tuple[Ints, bool]:
    """The longest path to each of `count` items, where `earlier[k]` precedes `later[k]`.

    Also says whether every precedence is kept. On a cycle, the waiting item with the lowest number
    goes first, so a precedence from a lower to a higher number is always kept.
    """
    times = np.zeros(count, np.int64)
    starts = offsets(np.bincount(earlier, minlength=count))
    waiting = np.bincount(later, minlength=count)
    followers = later[np.argsort(earlier, kind="stable")]
    _longest_paths(starts, followers, waiting, np.empty_like(times), times)
    return times, bool(np.all(times[earlier] < times[later]))


@kernel
def _longest_paths(starts: Ints, followers: Ints, waiting: Ints, ready: Ints, times: Ints) -> None:
    num_ready = 0
    for item in range(len(times)):
        if waiting[item] == 0:
            ready[num_ready] = item
            num_ready += 1
    lowest = 0
    for position in range(len(times)):
        if position == num_ready:
            while waiting[lowest] == 0:
                lowest += 1
            waiting[lowest] = 0
            ready[num_ready] = lowest
            num_ready += 1
        item = ready[position]
        for index in range(starts[item], starts[item + 1]):
            follower = followers[index]
            if waiting[follower] > 0:
                times[follower] = max(times[follower], times[item] + 1)
                waiting[follower] -= 1
                if waiting[follower] == 0:
                    ready[num_ready] = follower
                    num_ready += 1
