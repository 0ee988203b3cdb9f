"""Partially observable Markov decision processes."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.limits import require_entries
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.models.tables import (
    checked_names,
    dense,
    normalised_rows,
    require_shape,
    sorted_table,
)
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, ranges
from openspiel_hsvi.runtime.errors import InputError, require_choice, require_discount


class POMDP:
    """A partially observable Markov decision process.

    One agent, player 0, acts at each step and then gets an observation. It maximises the discounted
    sum of the rewards. There are S states, A actions and Z observations.

    Each argument is also an attribute, whose arrays are read-only. `transitions` and `observations`
    may be dense or a `scipy.sparse.coo_array`, and are kept as the latter.

    Args:
        transitions: P(s' | s, a), of shape (S, A, S).
        observations: P(z | a, s'), of shape (A, S, Z).
        rewards: An array of shape (S, A), (S, A, S) or (S, A, S, Z). The agent does not see
            rewards, so only their expectation for each (s, a) is kept.
        start: The distribution of the first state. None is uniform.
        discount: The factor by which each step counts less than the last, above 0 and at most 1.
        values: "reward", or "cost" if the agent minimises the sum.
        state_names: A different text for each state. By default, "0", "1" and so on.
        action_names: Such a list for the actions.
        observation_names: Such a list for the observations.

    Raises:
        InputError: The shapes or the names do not fit together, or a row is no distribution.

    Example:
        A tiger is behind one of two doors. After hearing it twice on the left, open the right one.

        >>> import numpy as np
        >>> import openspiel_hsvi as hsvi
        >>> afresh = np.full((2, 2), 0.5)
        >>> tiger = hsvi.POMDP(
        ...     transitions=np.stack([np.eye(2), afresh, afresh], axis=1),
        ...     observations=[[[0.85, 0.15], [0.15, 0.85]], afresh, afresh],
        ...     rewards=[[-1, -100, 10], [-1, 10, -100]],
        ...     discount=0.95,
        ...     action_names=["listen", "open-left", "open-right"],
        ...     observation_names=["left", "right"],
        ... )
        >>> hsvi.solve(tiger).policy.decision(0, [("listen", "left")] * 2)
        {'listen': 0.0, 'open-left': 0.0, 'open-right': 1.0}
    """

    def __init__(
        self,
        transitions: Any,
        observations: Any,
        rewards: Any,
        start: Any = None,
        discount: float = 1.0,
        *,
        values: Literal["reward", "cost"] = "reward",
        state_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        observation_names: Sequence[str] | None = None,
    ) -> None:
        transitions = sorted_table("transitions", transitions, "S, A, S")
        observations = sorted_table("observations", observations, "A, S, Z")
        (size, actions, _), signals = transitions.shape, observations.shape[2]
        require_shape("transitions", transitions.shape, (size, actions, size))
        require_shape("observations", observations.shape, (actions, size, signals))
        require_entries(size * actions, "pairs of a state and an action")

        require_discount(discount)
        require_choice("values", values, ("reward", "cost"))
        self.discount, self.values = float(discount), values
        self.state_names = checked_names(state_names, size, "states")
        self.action_names = checked_names(action_names, actions, "actions")
        self.observation_names = checked_names(observation_names, signals, "observations")
        self.transitions = normalised_rows(transitions, 2, "transitions", self._describe)
        self.observations = normalised_rows(observations, 2, "observations", self._describe)
        start = sorted_table("start", np.full(size, 1 / size) if start is None else start, "S")
        require_shape("start", start.shape, (size,))
        self.start: Floats = normalised_rows(
            start, 0, "start", lambda *_: "the start probabilities"
        ).toarray()
        self.rewards: Floats = dense("rewards", rewards)
        shape = (size, actions, size, signals)
        if self.rewards.shape not in (shape[:2], shape[:3], shape):
            raise InputError(
                f"rewards has the shape {self.rewards.shape}. Give it {shape[:2]}, for a state and "
                f"an action, or else {shape[:3]} or {shape}."
            )

        if self.rewards.ndim > 2:
            self.rewards = POMDP.as_posg(self).rewards[:, :, 0]
        for table in (self.start, self.rewards, self.transitions.data, self.observations.data):
            table.flags.writeable = False  # An edit would bypass the checks.

    @property
    def num_states(self) -> int:
        """The number of states."""
        return len(self.state_names)

    @property
    def num_actions(self) -> int:
        """The number of actions."""
        return len(self.action_names)

    @property
    def num_observations(self) -> int:
        """The number of observations."""
        return len(self.observation_names)

    def as_posg(self) -> POSG:
        """The same process as a game of two players.

        Returns:
            The `POSG` in which player 1 has one action and one observation, both named "none".
        """
        return POSG(
            _with_opponent(self.transitions, 2),
            _with_opponent(_with_opponent(self.observations, 1), 4),
            np.expand_dims(self.rewards, (2, 5) if self.rewards.ndim == 4 else 2),
            self.start,
            self.discount,
            values=self.values,
            state_names=self.state_names,
            action_names=[self.action_names, ["none"]],
            observation_names=[self.observation_names, ["none"]],
        )

    def __eq__(self, other: object) -> bool:
        return self.as_posg() == other.as_posg() if isinstance(other, POMDP) else NotImplemented

    def __repr__(self) -> str:
        return (
            f"<POMDP: {self.num_states} states, {self.num_actions} actions, "
            f"{self.num_observations} observations, discount {self.discount:g}>"
        )

    def _describe(self, table: str, row: tuple[int, ...]) -> str:
        state, action = row if table == "transitions" else row[::-1]
        first, second = ("from", "under") if table == "transitions" else ("in", "after")
        return (
            f'the {table} {first} state "{self.state_names[state]}" '
            f'{second} "{self.action_names[action]}"'
        )


def outcomes_of(model: POMDP) -> tuple[Ints, Ints, Ints, Floats]:
    """Where the outcomes of each (s, a) start, and each one's s', z and P(s', z | s, a)."""
    moves, signals, size = model.transitions, model.observations, model.num_states
    starts = offsets(np.bincount(np.ravel_multi_index(signals.coords[:2], signals.shape[:2])))
    rows = np.ravel_multi_index(moves.coords[1:], (model.num_actions, size))
    counts = np.diff(starts)[rows]
    require_entries(int(counts.sum()), "pairs of a transition and a joint observation")
    entries = ranges(starts[rows], counts)
    del starts, rows  # A large model has little room for them.
    chances = signals.data[entries]
    chances *= moves.data.repeat(counts)
    seen = signals.coords[2][entries].astype(np.int64, copy=False)
    del entries
    pairs = np.ravel_multi_index(moves.coords[:2], moves.shape[:2])
    starts = offsets(counts)[offsets(np.bincount(pairs))]
    return starts, moves.coords[2].repeat(counts).astype(np.int64, copy=False), seen, chances


def _with_opponent(table: sparse.coo_array, axis: int) -> sparse.coo_array:
    """The table with a new axis of one place."""
    places, shape = list(table.coords), list(table.shape)
    places.insert(axis, np.zeros_like(places[0]))
    shape.insert(axis, 1)
    return sparse.coo_array((table.data, tuple(places)), tuple(shape))
