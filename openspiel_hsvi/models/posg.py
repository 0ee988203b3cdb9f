"""Two-player zero-sum partially observable stochastic games."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from openspiel_hsvi.arrays import Floats, Ints, offsets, ranges, sum_by
from openspiel_hsvi.errors import InputError, require_choice, require_discount
from openspiel_hsvi.models.limits import require_entries, require_set_size

Names = tuple[str, ...]

# Files round their probabilities. A sum that is this close to 1 is renormalised.
SUM_TOLERANCE = 1e-4
# A sum that is this close is left alone, so that renormalising twice changes nothing.
_ROUNDING = 1e-14


class NoDistribution(InputError):
    """Row `row` of the table `table` is no distribution. A reader adds the line that wrote it."""

    def __init__(self, message: str, table: str = "", row: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.table, self.row = table, row


class POSG:
    """A game in which both players act at each step, and each then gets a private observation.

    Player 0 maximises the discounted sum of the rewards and player 1 minimises it. With
    `values="cost"` it is the other way round.

    Args:
        transitions: P(s' | s, a0, a1), of shape (S, A0, A1, S).
        observations: P(z0, z1 | a0, a1, s'), of shape (A0, A1, S, Z0, Z1).
        rewards: Of shape (S, A0, A1), (S, A0, A1, S) or (S, A0, A1, S, Z0, Z1). The players do not
            see rewards, so only their expectation for each (s, a0, a1) is kept.
        start: The distribution of the first state, which neither player sees.

    The first two may be dense, or a `scipy.sparse.coo_array`, which is how they are kept.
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

        transitions = _table("transitions", transitions, "S, A0, A1, S")
        observations = _table("observations", observations, "A0, A1, S, Z0, Z1")
        start = _table("start", start, "S")
        size, *actions, _ = transitions.shape
        signals = observations.shape[3:]
        _require_shape("transitions", transitions.shape, (size, *actions, size))
        _require_shape("observations", observations.shape, (*actions, size, *signals))
        _require_shape("start", start.shape, (size,))
        require_entries(size * math.prod(actions), "pairs of a state and a joint action")

        self.state_names = _names(state_names, size, "states")
        self.action_names = _names_by_player(action_names, actions, "actions")
        self.observation_names = _names_by_player(observation_names, signals, "observations")
        self.start: Floats = _normalised(start, 0, "start", self._describe).toarray()
        self.transitions = _normalised(transitions, 3, "transitions", self._describe)
        self.observations = _normalised(observations, 3, "observations", self._describe)
        self.rewards = self._expected(_dense("rewards", rewards))
        for table in (self.start, self.rewards, self.transitions.data, self.observations.data):
            table.flags.writeable = False  # An edit would bypass the checks.

    @classmethod
    def markov_game(
        cls, transitions: Any, rewards: Any, start: int, discount: float = 1.0
    ) -> "POSG":
        """The game that starts in state `start`, and in which both players see everything.

        A player's observation is `s' * A + a`, for the opponent's action `a` out of `A`.
        An MDP is a Markov game in which player 1 has one action.
        """
        transitions = _table("transitions", transitions, "S, A0, A1, S")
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
        return len(self.state_names)

    @property
    def num_actions(self) -> tuple[int, ...]:
        return tuple(map(len, self.action_names))

    @property
    def num_observations(self) -> tuple[int, ...]:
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


def is_cost(model: object) -> bool:
    return isinstance(model, POSG) and model.values == "cost"


def outcomes(model: POSG) -> tuple[tuple[Ints, ...], Floats]:
    """Every possible (s, a0, a1, s', z0, z1) in that order, and P(s', z0, z1 | s, a0, a1)."""
    moves, signals = model.transitions, model.observations
    shape = signals.shape[:3]
    rows = np.ravel_multi_index(signals.coords[:3], shape)
    starts = offsets(np.bincount(rows, minlength=math.prod(shape)))
    row = np.ravel_multi_index(moves.coords[1:], shape)
    counts = starts[row + 1] - starts[row]
    require_entries(int(counts.sum()), "pairs of a transition and a joint observation")
    move, signal = np.repeat(np.arange(len(row)), counts), ranges(starts[row], counts)
    places = [axis[move] for axis in moves.coords] + [axis[signal] for axis in signals.coords[3:]]
    return tuple(axis.astype(np.int64) for axis in places), moves.data[move] * signals.data[signal]


def expected_rewards(model: POSG, reward: Callable[[tuple[Ints, ...]], Floats]) -> Floats:
    """For each (s, a0, a1), the mean of a reward that is a function of the `outcomes`."""
    places, probabilities = outcomes(model)
    shape, values = model.transitions.shape[:3], reward(places)
    rows = np.ravel_multi_index(places[:3], shape)
    # Averaging the differences from the first outcome keeps a constant reward exact.
    firsts = values[rows.searchsorted(np.arange(math.prod(shape)))]
    return (firsts + sum_by(rows, probabilities * (values - firsts[rows]), 0)).reshape(shape)


def _dense(name: str, array: Any) -> Floats:
    if sparse.issparse(array):
        require_entries(math.prod(array.shape), f"entries of {name}")
        array = array.toarray()
    try:
        if np.iscomplexobj(array):
            raise TypeError
        numbers = np.array(array, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of real numbers. Pass one.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} has an entry that is not finite. Give it finite numbers.")
    return numbers


def _table(name: str, array: Any, axes: str) -> sparse.coo_array:
    """A sorted copy without zeros."""
    if not sparse.issparse(array):
        array = _dense(name, array)
    if array.ndim != len(axes.split()) or 0 in array.shape:
        raise InputError(f"{name} has the shape {array.shape}. Give it the axes ({axes}).")
    require_set_size(max(array.shape), f"places on one axis of {name}")
    table = sparse.coo_array(array)
    require_entries(table.nnz, f"entries of {name}")
    table = sparse.coo_array((_dense(name, table.data), np.array(table.coords)), table.shape)
    table.sum_duplicates()
    table.eliminate_zeros()
    return table


def _require_shape(name: str, shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if shape != wanted:
        raise InputError(
            f"{name} has the shape {shape}. To match the states and actions, give it {wanted}."
        )


def _normalised(
    table: sparse.coo_array, depth: int, name: str, describe: Callable[[str, tuple[int, ...]], str]
) -> sparse.coo_array:
    """The table whose first `depth` axes pick a distribution over the others."""
    shape = table.shape[:depth]
    rows = np.zeros(table.nnz, np.int64)
    if depth:
        rows = np.ravel_multi_index(table.coords[:depth], shape)
    sums = sum_by(rows, table.data, math.prod(shape))

    def refuse(row: int, fault: str) -> NoDistribution:
        place = tuple(map(int, np.unravel_index(row, shape)))
        return NoDistribution(f"{describe(name, place)} {fault}", name, place)

    for entry in np.flatnonzero(table.data < 0)[:1]:
        raise refuse(rows[entry], f"include {table.data[entry]:g}. None may be negative.")
    for row in np.flatnonzero(np.abs(sums - 1) > SUM_TOLERANCE + _ROUNDING)[:1]:
        if sums[row] == 0:
            raise refuse(row, "are all zero. Give them probabilities that sum to 1.")
        raise refuse(row, f"sum to {sums[row]:.6g}, not 1. Correct them.")
    rounding = np.maximum(_ROUNDING, np.finfo(float).eps * np.bincount(rows))
    table.data /= np.where(np.abs(sums - 1) > rounding, sums, 1.0)[rows]
    return table


def _names(names: Sequence[str] | None, size: int, members: str) -> Names:
    if names is None:
        return tuple(map(str, range(size)))
    given = () if isinstance(names, str) or not np.iterable(names) else tuple(names)
    are_text = all(isinstance(name, str) and name for name in given)
    if not (are_text and len(given) == len(set(given)) == size):
        raise InputError(f"there are {size} {members}. Give them {size} different names, as text.")
    return tuple(map(str, given))


def _names_by_player(
    names: Sequence[Sequence[str]] | None, sizes: Sequence[int], members: str
) -> tuple[Names, ...]:
    if names is not None and not (np.iterable(names) and len(names) == 2):
        raise InputError(f"the names of the {members} must be two lists, one for each player.")
    return tuple(
        _names(None if names is None else names[player], size, f"{members} of player {player}")
        for player, size in enumerate(sizes)
    )
