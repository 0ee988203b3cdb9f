"""The sequence form of a game or subgame (Koller, Megiddo and von Stengel, 1996)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, offsets, ranges, sum_by
from openspiel_hsvi.runtime.compiled import kernel


@dataclass(frozen=True, slots=True)
class Treeplex:
    """One player's information states and sequences.

    The first sequences are the *inputs*: the player's possible pasts on entry. A whole game has
    one, the empty sequence. Each later sequence is one action at one information state. A parent
    comes before its children, and has an earlier time. A `SequenceForm`'s states are sorted by it.
    """

    parents: Ints  # (states,) the sequence that leads to each state
    starts: Ints  # (states + 1,) state k owns the sequences starts[k]:starts[k + 1]
    times: Ints  # (states,) the turn at which each state is played

    @property
    def num_inputs(self) -> int:
        return int(self.starts[0])

    @property
    def num_states(self) -> int:
        return len(self.parents)

    @property
    def num_sequences(self) -> int:
        return int(self.starts[-1])

    @property
    def num_actions(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    def owners(self) -> Ints:
        """For each sequence: its index if it is an input, else `num_inputs` plus its state's."""
        states = np.repeat(np.arange(self.num_states), self.num_actions)
        return np.concatenate([np.arange(self.num_inputs), self.num_inputs + states])

    def constraints(self) -> Sparse:
        """The matrix E for which a plan that extends `reach` has `E @ plan = (reach, 0)`."""
        signs = np.ones(self.num_sequences + self.num_states)
        signs[self.num_sequences :] = -1
        return Sparse(
            np.concatenate([self.owners(), self.num_inputs + np.arange(self.num_states)]),
            np.concatenate([np.arange(self.num_sequences), self.parents]),
            signs,
        )

    def plan(self, reach: Floats, weights: NDArray) -> Floats:
        """The plan that extends `reach` by playing each action in proportion to its weight.

        Negative weights count as zero, and a state without weight is played uniformly.
        """
        if weights.dtype == np.float64:
            plan = np.empty(self.num_sequences)
        else:
            plan = weights = weights.astype(np.float64)
        _extend(self.parents, self.starts, reach, weights, plan)
        return plan

    def behaviour(self, weights: NDArray) -> Floats:
        """The probability of each sequence's last action, by the rule of `plan`."""
        owners, weights = self.owners(), np.maximum(weights, 0, dtype=np.float64)
        weights[sum_by(owners, weights, 0)[owners] == 0] = 1
        return weights / sum_by(owners, weights, 0)[owners]

    def reached(self, plan: Floats, states: NDArray, first: int, most: int) -> tuple[Ints, int]:
        """The next few of `states` that the plan reaches, and the place to go on from."""
        found = np.empty(most, np.int64)
        count, end = _find_reached(self.parents, plan, states, first, found)
        return found[:count], end

    def best_response_values(self, payoffs: Floats) -> Floats:
        """The most that each input can earn, given the payoff of each sequence."""
        return self.best_values(payoffs)[: self.num_inputs]

    def best_values(self, payoffs: Floats) -> Floats:
        """The most that can be earned from each sequence on, its own payoff included."""
        values = payoffs.copy()
        _maximise(self.parents, self.starts, values)
        return values

    def maximise(self, payoffs: Floats) -> Floats:
        """Turns the payoffs into `best_values`, and returns a view of those of the inputs."""
        _maximise(self.parents, self.starts, payoffs)
        return payoffs[: self.num_inputs]

    def head(self, time: int) -> "Treeplex":
        """The part that is played before `time`. Its sequences keep their numbers."""
        states = int(self.times.searchsorted(time))
        return Treeplex(
            self.parents[:states].copy(),
            self.starts[: states + 1].copy(),
            self.times[:states].copy(),
        )

    def reordered(self, states: Ints) -> tuple["Treeplex", Ints]:
        """The treeplex with its states in the given order, and each sequence's former number."""
        counts = self.num_actions[states]
        former = np.concatenate([np.arange(self.num_inputs), ranges(self.starts[states], counts)])
        parents = inverse(former)[self.parents[states]]
        return Treeplex(parents, self.num_inputs + offsets(counts), self.times[states]), former


@dataclass(frozen=True, slots=True)
class SequenceForm:
    """A game in which plans x and y pay player 0 `x @ payoffs @ y`."""

    treeplexes: tuple[Treeplex, ...]  # (2,)
    payoffs: Sparse  # (sequences of 0, sequences of 1), with chance folded in

    @property
    def work(self) -> float:
        return len(self.payoffs.values)

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        """As in `Form`."""
        payoffs = self.payoffs.transposed() if player else self.payoffs
        _multiply(*payoffs, -1.0 if player else 1.0, plan, out)


def inverse(permutation: Ints) -> Ints:
    result = np.empty_like(permutation)
    result[permutation] = np.arange(len(permutation))
    return result


@kernel
def _multiply(
    rows: Ints, columns: Ints, values: Floats, sign: float, plan: Floats, out: Floats
) -> None:
    for row in range(len(out)):
        out[row] = 0.0
    for entry in range(len(rows)):
        out[np.uint64(rows[entry])] += values[entry] * (sign * plan[np.uint64(columns[entry])])


@kernel
def _extend(parents: Ints, starts: Ints, reach: Floats, weights: Floats, plan: Floats) -> None:
    for sequence in range(starts[0]):
        plan[sequence] = reach[sequence]
    for state in range(len(parents)):
        first, end = np.uint64(starts[state]), np.uint64(starts[state + 1])
        total, before = 0.0, plan[parents[state]]
        for sequence in range(first, end):
            total += max(weights[sequence], 0.0)
        for sequence in range(first, end):
            share = max(weights[sequence], 0.0) / total if total > 0 else 1 / (end - first)
            plan[sequence] = share * before


@kernel
def _maximise(parents: Ints, starts: Ints, values: Floats) -> None:
    for state in range(len(parents) - 1, -1, -1):
        best = -np.inf
        for sequence in range(starts[state], starts[state + 1]):
            best = max(best, values[sequence])
        values[parents[state]] += best


@kernel
def _find_reached(
    parents: Ints, plan: Floats, states: NDArray, place: int, found: Ints
) -> tuple[int, int]:
    count = 0
    while place < len(states) and count < len(found):
        found[count] = states[place]
        count += plan[parents[states[place]]] > 0
        place += 1
    return count, place
