"""Two-player zero-sum partially observable stochastic games."""

import itertools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.limits import require_entries
from openspiel_hsvi.models.tables import (
    checked_names,
    dense,
    names_by_player,
    normalised_rows,
    require_shape,
    sorted_table,
)
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, ranges, run_starts, sum_by
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, require_choice, require_discount

_OUTCOMES_AT_ONCE, _BYTES_PER_OUTCOME = 2**17, 150


class POSG:
    """A zero-sum partially observable stochastic game of two players.

    Both players act at each step, and each then gets a private observation. Player 0 maximises the
    discounted sum of the rewards and player 1 minimises it. There are S states, and player i has Ai
    actions and Zi observations. The model has no horizon: give one to `solve`.

    Each argument is also an attribute, whose arrays are read-only. `transitions` and `observations`
    may be dense or a `scipy.sparse.coo_array`, and are kept as the latter.

    Args:
        transitions: P(s' | s, a0, a1), of shape (S, A0, A1, S).
        observations: P(z0, z1 | a0, a1, s'), of shape (A0, A1, S, Z0, Z1).
        rewards: Player 0's, of shape (S, A0, A1), (S, A0, A1, S) or (S, A0, A1, S, Z0, Z1). The
            players do not see rewards, so only their expectation for each (s, a0, a1) is kept.
        start: The distribution of the first state, which neither player sees.
        discount: The factor by which each step counts less than the last, above 0 and at most 1.
        values: "reward", or "cost" if player 0 minimises the sum and player 1 maximises it.
        state_names: A different text for each state. By default, "0", "1" and so on.
        action_names: For each player, such a list for its actions.
        observation_names: For each player, such a list for its observations.

    Raises:
        InputError: The shapes or the names do not fit together, or a row is no distribution.

    Example:
        Matching pennies for three rounds, in which neither player sees anything.

        >>> import numpy as np
        >>> import openspiel_hsvi as hsvi
        >>> pennies = hsvi.POSG(
        ...     transitions=np.ones((1, 2, 2, 1)),
        ...     observations=np.ones((2, 2, 1, 1, 1)),
        ...     rewards=[[[1, 0], [0, 1]]],
        ...     start=[1],
        ... )
        >>> result = hsvi.solve(pennies, horizon=3)
        >>> result.lower_bound <= 1.5 <= result.upper_bound
        True
    """

    def __init__(
        self,
        transitions: Any,
        observations: Any,
        rewards: Any,
        start: Any,
        discount: float = 1.0,
        *,
        values: Literal["reward", "cost"] = "reward",
        state_names: Sequence[str] | None = None,
        action_names: Sequence[Sequence[str]] | None = None,
        observation_names: Sequence[Sequence[str]] | None = None,
    ) -> None:
        require_discount(discount)
        require_choice("values", values, ("reward", "cost"))
        self.discount, self.values = float(discount), values

        transitions = sorted_table("transitions", transitions, "S, A0, A1, S")
        observations = sorted_table("observations", observations, "A0, A1, S, Z0, Z1")
        start = sorted_table("start", start, "S")
        size, *actions, _ = transitions.shape
        signals = observations.shape[3:]
        require_shape("transitions", transitions.shape, (size, *actions, size))
        require_shape("observations", observations.shape, (*actions, size, *signals))
        require_shape("start", start.shape, (size,))
        require_entries(size * math.prod(actions), "pairs of a state and a joint action")

        self.state_names = checked_names(state_names, size, "states")
        self.action_names = names_by_player(action_names, actions, "actions")
        self.observation_names = names_by_player(observation_names, signals, "observations")
        self.start: Floats = normalised_rows(start, 0, "start", self._describe).toarray()
        self.transitions = normalised_rows(transitions, 3, "transitions", self._describe)
        self.observations = normalised_rows(observations, 3, "observations", self._describe)
        self.rewards = self._expected(dense("rewards", rewards))
        for table in (self.start, self.rewards, self.transitions.data, self.observations.data):
            table.flags.writeable = False  # An edit would bypass the checks.

    @classmethod
    def markov_game(
        cls, transitions: Any, rewards: Any, start: int, discount: float = 1.0
    ) -> "POSG":
        """The POSG in which both players see every state and every action.

        An MDP is a Markov game in which player 1 has one action.

        Args:
            transitions: P(s' | s, a0, a1), of shape (S, A0, A1, S), dense or sparse.
            rewards: Player 0's, of shape (S, A0, A1) or (S, A0, A1, S).
            start: The number of the first state.
            discount: The factor by which each step counts less than the last, at most 1.

        Returns:
            The `POSG`. A player's observation is `s' * A + a`, where `a` is the opponent's action
            and `A` the opponent's number of actions.

        Raises:
            InputError: The shapes do not fit, a row is no distribution, or `start` is no state.
        """
        transitions = sorted_table("transitions", transitions, "S, A0, A1, S")
        size, *actions, _ = transitions.shape
        if not (isinstance(start, numbers.Integral) and 0 <= int(start) < size):
            raise InputError(
                f"start cannot be {start!r}. Give the number of a state, from 0 to {size - 1}."
            )
        require_entries(size * math.prod(actions), "pairs of a state and a joint action")
        *moves, states = np.indices((*actions, size)).reshape(3, -1)
        signals = [states * actions[opponent] + moves[opponent] for opponent in (1, 0)]
        seen = sparse.coo_array(
            (np.ones(len(states)), (*moves, states, *signals)),
            (*actions, size, size * actions[1], size * actions[0]),
        )
        return cls(transitions, seen, rewards, np.arange(size) == start, discount)

    @property
    def num_states(self) -> int:
        """The number of states."""
        return len(self.state_names)

    @property
    def num_actions(self) -> tuple[int, ...]:
        """The number of player 0's actions, and that of player 1's."""
        return tuple(map(len, self.action_names))

    @property
    def num_observations(self) -> tuple[int, ...]:
        """The number of player 0's observations, and that of player 1's."""
        return tuple(map(len, self.observation_names))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, POSG):
            return NotImplemented
        return all(map(np.array_equal, self._parts(), other._parts()))

    def __repr__(self) -> str:
        return (
            f"<POSG: {self.num_states} states, {self.num_actions} actions, "
            f"{self.num_observations} observations, discount {self.discount:g}>"
        )

    def _parts(self) -> list[Any]:
        names = [self.state_names, *self.action_names, *self.observation_names]
        tables = [
            part for t in (self.transitions, self.observations) for part in (t.coords, t.data)
        ]
        return [self.discount, self.values, self.start, self.rewards, *names, *tables]

    def _describe(self, table: str, row: tuple[int, ...]) -> str:
        if table == "start":
            return "the start probabilities"
        state, first, second = row if table == "transitions" else (row[2], *row[:2])
        actions = f"({self.action_names[0][first]}, {self.action_names[1][second]})"
        words = ("from", "under") if table == "transitions" else ("in", "after")
        return f'the {table} {words[0]} state "{self.state_names[state]}" {words[1]} {actions}'

    def _expected(self, rewards: Floats) -> Floats:
        shape = (*self.transitions.shape, *self.num_observations)
        if rewards.shape not in (shape[:3], shape[:4], shape):
            raise InputError(
                f"rewards has the shape {rewards.shape}. Give it {shape[:3]}, for a state and "
                f"each player's action, or else {shape[:4]} or {shape}."
            )
        if rewards.ndim == 3:
            return rewards
        return expected_rewards(self, lambda places: rewards[places[: rewards.ndim]])


def outcomes(model: POSG) -> tuple[tuple[Ints, ...], Floats]:
    """Every possible (s, a0, a1, s', z0, z1) in that order, and P(s', z0, z1 | s, a0, a1)."""
    return _outcomes(model, slice(None), *_signal_spans(model))


def expected_rewards(
    model: POSG, reward: Callable[[tuple[Ints, ...]], Floats], budget: Budget | None = None
) -> Floats:
    """For each (s, a0, a1), the mean of a reward that is a function of the `outcomes`."""
    shape, (firsts, counts) = model.transitions.shape[:3], _signal_spans(model)
    starts = offsets(np.bincount(np.ravel_multi_index(model.transitions.coords[:3], shape)))
    # Each part has whole rows, and about as many outcomes as any other.
    cuts = np.append(run_starts(offsets(counts)[starts[:-1]] // _OUTCOMES_AT_ONCE), len(starts) - 1)
    means = np.empty(math.prod(shape))
    for first, end in itertools.pairwise(cuts.tolist()):
        part = slice(starts[first], starts[end])
        if budget is not None:
            budget.afford(_BYTES_PER_OUTCOME * int(counts[part].sum()))
        places, probabilities = _outcomes(model, part, firsts, counts)
        rows, values = np.ravel_multi_index(places[:3], shape) - first, reward(places)
        # Averaging the differences from the first outcome keeps a constant reward exact.
        bases = values[run_starts(rows)]
        means[first:end] = bases + sum_by(rows, probabilities * (values - bases[rows]), 0)
    return means.reshape(shape)


def _signal_spans(model: POSG) -> tuple[Ints, Ints]:
    """For each transition, its first entry in the table of observations, and their number."""
    moves, signals = model.transitions, model.observations
    shape = signals.shape[:3]
    rows = np.ravel_multi_index(signals.coords[:3], shape)
    starts = offsets(np.bincount(rows, minlength=math.prod(shape)))
    row = np.ravel_multi_index(moves.coords[1:], shape)
    counts = np.diff(starts)[row]
    require_entries(int(counts.sum()), "pairs of a transition and a joint observation")
    return starts[row], counts


def _outcomes(
    model: POSG, part: slice, firsts: Ints, counts: Ints
) -> tuple[tuple[Ints, ...], Floats]:
    """The outcomes of a part of the transitions."""
    moves, signals, counts = model.transitions, model.observations, counts[part]
    signal = ranges(firsts[part], counts)
    places = [axis[part].astype(np.int64).repeat(counts) for axis in moves.coords]
    places += [axis.astype(np.int64)[signal] for axis in signals.coords[3:]]
    return tuple(places), moves.data[part].repeat(counts) * signals.data[signal]
