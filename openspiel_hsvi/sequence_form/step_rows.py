"""Summing the rows of a `StepForm` from those of the next step."""

from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing
from openspiel_hsvi.runtime.tuple_views import by_reference

# A long row is summed in chunks, so that its terms are read from memory only once.
_CHUNK = 1024
# Below this length, a vectorised loop does not pay for its start.
_SHORT = 48
# A history's columns. OWN is the sequence of its first choice, and for an idle player the last one
# before. LINKS is where the list of its children's rows starts.
NODE, BLOCK, OWN, ROW, LINKS = range(5)
UNREACHED = -1


@by_reference
class Recipe(NamedTuple):
    """How one player's rows are summed, by the opponent's node. *Segments* partition each row."""

    widths: Ints  # (nodes,) of the row
    family_widths: Ints  # (nodes,) of all the children's rows
    costs: Ints  # (nodes,) the operations for one row
    segment_starts: Ints  # (nodes + 1,) the longest segment comes first

    places: Ints  # (segments,) within the row
    lengths: Ints  # (segments,)
    term_starts: Ints  # (segments + 1,)
    reward_starts: Ints  # (segments + 1,) only a segment of length 1 has rewards

    edges: Ints  # (terms,) the opponent's, counted within its node
    sources: Ints  # (terms,) within the child's row
    probabilities: Floats  # (terms,)

    choices: Ints  # (rewards,) the opponent's
    rewards: Floats  # (rewards,) the player's own, discounted


@borrowing
def sum_rows(
    recipe: Recipe,
    plan: Floats,
    parents: Ints,
    links: Ints,
    values: Floats,
    out: Floats,
    part: int,
    count: int,
) -> None:
    """Threads share a long row by its chunks, and short rows by their place in the batch."""
    low, high = len(parents) * part // count, len(parents) * (part + 1) // count
    for parent in range(len(parents)):
        node = np.uint64(parents[parent, NODE])
        first, end = recipe.segment_starts[node], recipe.segment_starts[node + np.uint64(1)]
        if first == end:
            continue
        start, stop = 0, recipe.lengths[first]
        if stop >= 4 * count * _CHUNK:
            start, stop = stop * part // count, stop * (part + 1) // count
        elif not low <= parent < high:
            continue
        row, own, link = parents[parent, ROW], parents[parent, OWN], parents[parent, LINKS]
        for shift in range(start, stop, _CHUNK):
            for segment in range(np.uint64(first), np.uint64(end)):
                length = min(min(recipe.lengths[segment], stop) - shift, _CHUNK)
                place = row + recipe.places[segment] + shift
                if length <= 0:
                    break
                if length >= _SHORT:
                    _sum_long(recipe, segment, links, link, values, shift, out, place, length)
                    continue
                for k in range(0, length - 1, 4):
                    _sum_few(
                        recipe, segment, links, link, values, shift + k, out, place + k, length - k
                    )
                if length % 4 == 1:
                    out[np.uint64(place + length - 1)] = _sum_one(
                        recipe, segment, plan, own, links, link, values, shift + length - 1
                    )


@borrowing
def _sum_one(
    recipe: Recipe,
    segment: Any,
    plan: Floats,
    own: int,
    links: Ints,
    link: int,
    values: Floats,
    shift: int,
) -> float:
    """Adds the terms in the order of `_sum_long`, so where a chunk ends changes no result."""
    total, after = 0.0, segment + np.uint64(1)
    term, end = np.uint64(recipe.term_starts[segment]), np.uint64(recipe.term_starts[after])
    while term < end:
        child = links[np.uint64(link + recipe.edges[term])]
        if child != UNREACHED:
            source = np.uint64(child + recipe.sources[term] + shift)
            total += recipe.probabilities[term] * values[source]
        term += np.uint64(1)
    term, end = np.uint64(recipe.reward_starts[segment]), np.uint64(recipe.reward_starts[after])
    while term < end:
        total += recipe.rewards[term] * plan[np.uint64(own + recipe.choices[term])]
        term += np.uint64(1)
    return total


@borrowing
def _sum_few(
    recipe: Recipe,
    segment: Any,
    links: Ints,
    link: int,
    values: Floats,
    shift: int,
    out: Floats,
    place: int,
    length: int,
) -> None:
    """The first two to four sums, in registers. Beyond `length` it repeats the last."""
    second, third, last = np.uint64(1), np.uint64(min(length - 1, 2)), np.uint64(min(length - 1, 3))
    a = b = c = d = 0.0
    term, end = np.uint64(recipe.term_starts[segment]), recipe.term_starts[segment + second]
    while term < np.uint64(end):
        child = links[np.uint64(link + recipe.edges[term])]
        if child != UNREACHED:
            source, p = np.uint64(child + recipe.sources[term] + shift), recipe.probabilities[term]
            a, b = a + p * values[source], b + p * values[source + second]
            c, d = c + p * values[source + third], d + p * values[source + last]
        term += second
    first = np.uint64(place)
    out[first], out[first + second], out[first + third], out[first + last] = a, b, c, d


@borrowing
def _sum_long(
    recipe: Recipe,
    segment: Any,
    links: Ints,
    link: int,
    values: Floats,
    shift: int,
    out: Floats,
    place: int,
    length: int,
) -> None:
    """Adds up to three terms in each pass."""
    first, size, is_new = np.uint64(place), np.uint64(length), True
    a = b = c = np.uint64(0)
    p = q = r = 0.0
    held = 0
    for term in range(recipe.term_starts[segment], recipe.term_starts[segment + np.uint64(1)]):
        child = links[np.uint64(link + recipe.edges[np.uint64(term)])]
        if child == UNREACHED:
            continue
        a, b, c = b, c, np.uint64(child + recipe.sources[np.uint64(term)] + shift)
        p, q, r = q, r, recipe.probabilities[np.uint64(term)]
        held += 1
        if held == 3:
            for k in range(size):
                before = 0.0 if is_new else out[first + k]
                out[first + k] = before + p * values[a + k] + q * values[b + k] + r * values[c + k]
            held, is_new = 0, False
    if held == 2:
        for k in range(size):
            before = 0.0 if is_new else out[first + k]
            out[first + k] = before + q * values[b + k] + r * values[c + k]
    elif held == 1:
        for k in range(size):
            out[first + k] = (0.0 if is_new else out[first + k]) + r * values[c + k]
    elif is_new:
        for k in range(size):
            out[first + k] = 0.0
