"""Carrying a recurrent policy's memory down a player's treeplex, depth first and in batches.

The states that wait to be asked are a stack, and the memories of their parents are another. So the
memory of about one batch is held for each level of the treeplex, however wide that is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.runtime.arrays import Floats, Ints, ranges
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.runtime.progress import progress_bar

# A waiting state is one number, which sorts quickly: its own above these bits, and its row below.
_ROW_BITS = 31
_ROW = (1 << _ROW_BITS) - 1
_NONE = -1


class Memories(NamedTuple):
    """A policy's memory after each of some sequences. Only those that it reaches have any."""

    rows: Ints  # by sequence
    values: NDArray  # (rows, *shape)

    def at(self, sequences: Ints) -> "Memories":
        return Memories(self.rows[sequences], self.values)


def depth_first(
    part: Sequences,
    player: int,
    reach: Floats,
    entering: Memories,
    size: int,
    extend: Callable[[Ints, Floats, Ints, NDArray], NDArray | None],
    goes_on: bool,
) -> tuple[Floats, Memories | None]:
    """The plan that `extend` fills in, and if play `goes_on` beyond the part, the memories.

    `extend` gets a batch, the plan, maybe the next batch, and the memory. It returns the next.
    """
    treeplex, done = part.form.treeplexes[player], 0
    plan = np.zeros(treeplex.num_sequences)
    plan[: len(reach)] = reach
    used, rows = np.unique(entering.rows, return_inverse=True)
    stack = _Waiting(part, player, plan, Memories(rows, entering.values[used]))
    leaving, kept = np.zeros(len(plan) * goes_on, np.int64), [entering.values[used]]
    if goes_on:
        leaving[: len(reach)] = rows
    with progress_bar(f"Asking player {player}'s policy", treeplex.num_states) as show:
        states, memory = stack.pop(size)
        while len(states):
            # A short batch waits for the children of this one.
            following = stack.pop(size if stack.count >= size else 0)
            later = extend(states, plan, following[0], memory)
            assert later is not None
            stack.push_children(states, later)
            if goes_on:
                firsts = treeplex.starts[states]
                counts = treeplex.starts[states + 1] - firsts
                places = len(used) + done + np.arange(len(states))
                leaving[ranges(firsts, counts)] = places.repeat(counts)
                kept.append(later.copy())
            show(done := done + len(states))
            states, memory = following if len(following[0]) else stack.pop(size)
    return plan, Memories(leaving, np.concatenate(kept)) if goes_on else None


class _Waiting:
    """The states that the plan has reached and that are yet to be asked, with their memories."""

    def __init__(self, part: Sequences, player: int, plan: Floats, entering: Memories) -> None:
        treeplex, is_possible = part.form.treeplexes[player], part.is_possible(player)
        self._starts, self._plan, self._held = treeplex.starts, plan, entering.values
        self._firsts = np.full(treeplex.num_sequences, _NONE, np.int32)
        self._siblings = np.empty(treeplex.num_states, np.int32)
        _link(treeplex.parents, self._firsts, self._siblings)
        self._is_possible, self._least_held = is_possible, len(entering.values)
        # Only the pages that are written take memory.
        self._keys, self.count = np.empty(treeplex.num_states, np.int64), 0
        inputs = np.arange(len(entering.rows) + 1)
        parents = self._push(inputs[:-1], inputs, 0)
        keys = self._keys[: self.count]
        keys += entering.rows[parents][keys & _ROW] - (keys & _ROW)

    def pop(self, most: int) -> tuple[Ints, NDArray]:
        """Some states in ascending order, and a new array with their memories."""
        end, self.count = self.count, max(self.count - most, 0)
        keys = np.sort(self._keys[self.count : end])
        if self._is_possible is not None:
            keys = keys[self._is_possible[keys >> _ROW_BITS]]
            if len(keys) == 0 and most and self.count:
                return self.pop(most)
        return keys >> _ROW_BITS, self._held.take(keys & _ROW, axis=0)

    def push_children(self, states: Ints, memory: NDArray) -> None:
        # Rows ascend in the stack, so those beyond its top are free.
        top = int(self._keys[self.count - 1] & _ROW) + 1 if self.count else 0
        top = max(top, self._least_held)
        parents = self._push(states, self._starts, top)
        held, end = self._held, top + len(parents)
        if end > len(held) or not np.can_cast(memory.dtype, held.dtype):
            self._held = np.empty((2 * end, *held.shape[1:]), np.result_type(held, memory))
            self._held[:top] = held[:top]
        memory.astype(self._held.dtype, copy=False).take(parents, 0, self._held[top:end], "clip")

    def _push(self, states: Ints, starts: Ints, row: int) -> Ints:
        """Pushes the states' children, with rows from `row` on. Returns the places with any."""
        parents, links = np.empty(len(states), np.int64), (self._firsts, self._siblings)
        self.count, num_parents = _push(
            states, starts, *links, self._plan, row, self._keys, self.count, parents
        )
        return parents[:num_parents]


@kernel
def _link(parents: Ints, firsts: NDArray[np.int32], siblings: NDArray[np.int32]) -> None:
    """Lists the states that follow each sequence: its first, and then each one's sibling."""
    for state in range(len(parents) - 1, -1, -1):
        parent = np.uint64(parents[state])
        siblings[state], firsts[parent] = firsts[parent], state


@kernel
def _push(
    states: Ints,
    starts: Ints,
    firsts: NDArray[np.int32],
    siblings: NDArray[np.int32],
    plan: Floats,
    row: int,
    keys: Ints,
    count: int,
    parents: Ints,
) -> tuple[int, int]:
    num_parents = 0
    for place in range(len(states)):
        state, before = np.uint64(states[place]), count
        for sequence in range(np.uint64(starts[state]), np.uint64(starts[states[place] + 1])):
            child = firsts[sequence] if plan[sequence] > 0 else _NONE
            while child != _NONE:
                keys[np.uint64(count)] = np.int64(child) << _ROW_BITS | row + num_parents
                count, child = count + 1, siblings[np.uint64(child)]
        parents[num_parents] = place
        num_parents += count > before
    return count, num_parents
