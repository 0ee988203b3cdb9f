"""One-sided POSGs (Horák, Bošanský and Pěchouček, 2017)."""

import itertools
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.limits import require_entries
from openspiel_hsvi.models.tables import (
    BadRow,
    checked_names,
    names_by_player,
    normalise_rows,
    normalised_rows,
    require_shape,
    sorted_table,
)
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, row_keys
from openspiel_hsvi.runtime.errors import InputError, require_discount

Menu = tuple[int, ...]

_OWNERS = ("partition", "state")  # what each player's legal actions are listed by


class Menus:
    """Each state's legal actions for each player. Joint actions are numbered as in `Dynamics`."""

    def __init__(self, legal_actions: Any, partitions: Ints, num_actions: Sequence[int]) -> None:
        sizes = int(partitions.max()) + 1, len(partitions)
        if legal_actions is None:
            legal_actions = [[tuple(range(num_actions[p]))] * sizes[p] for p in (0, 1)]
        if not (_has_length(legal_actions, 2) and all(map(_has_length, legal_actions, sizes))):
            raise InputError(
                f"legal_actions must be two lists: player 0's actions in each of the {sizes[0]} "
                f"partitions, and player 1's in each of the {sizes[1]} states."
            )
        known: dict[Menu, int] = {}
        first, second = (_numbered(legal_actions[p], p, num_actions[p], known) for p in (0, 1))
        self.distinct = tuple(known)
        self.by_owner = tuple(tuple(self.distinct[m] for m in menus) for menus in (first, second))
        self.by_state: Ints = np.array([np.array(first)[partitions], second], np.int64)

        lengths = np.array([len(menu) for menu in self.distinct], np.int64)
        self._counts, self._firsts = lengths[self.by_state], offsets(lengths)
        self._starts = offsets(self._counts[0] * self._counts[1])
        require_entries(self.num_joints, "pairs of a state and a joint action")
        self._width = max(num_actions)
        self._actions = np.fromiter(itertools.chain.from_iterable(self.distinct), np.int64)
        self._keys = np.repeat(np.arange(len(lengths)), lengths) * self._width + self._actions

    @property
    def num_joints(self) -> int:
        return int(self._starts[-1])

    def joints(self, states: Ints, first: Ints, second: Ints) -> Ints:
        """The number of each joint action, or -1 where either part is not legal."""
        row, column = self._choices(0, states, first), self._choices(1, states, second)
        joints = self._starts[states] + row * self._counts[1][states] + column
        return np.where((row < 0) | (column < 0), -1, joints)

    def parts(self, joint: int) -> tuple[int, ...]:
        """The state and the two actions of a joint action."""
        state = int(self._starts.searchsorted(joint, side="right")) - 1
        choices = divmod(int(joint - self._starts[state]), int(self._counts[1, state]))
        return state, *(self.distinct[self.by_state[p, state]][choices[p]] for p in (0, 1))

    def _choices(self, player: int, states: Ints, actions: Ints) -> Ints:
        menus = self.by_state[player][states]
        keys = menus * self._width + actions
        places = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
        return np.where(self._keys[places] == keys, places - self._firsts[menus], -1)


def _has_length(items: Any, length: int) -> bool:
    return (isinstance(items, Sequence) or np.ndim(items) > 0) and len(items) == length


def _numbered(menus: Any, player: int, num_actions: int, known: dict[Menu, int]) -> list[int]:
    """The place of each menu in `known`, to which the new ones are added in ascending order."""
    # Many states share one list. It is kept here, so that its id stays its own.
    checked: dict[int, tuple[Any, int]] = {}
    places = []
    for owner, menu in enumerate(menus):
        if id(menu) not in checked:
            actions = _checked(menu, player, owner, num_actions)
            checked[id(menu)] = menu, known.setdefault(actions, len(known))
        places.append(checked[id(menu)][1])
    return places


def _checked(menu: Any, player: int, owner: int, num_actions: int) -> Menu:
    actions = list(menu) if np.iterable(menu) else []
    kinds = set(map(type, actions))
    if not actions or not all(issubclass(k, numbers.Integral) and k is not bool for k in kinds):
        fault = "are no list of numbers. Give the number of one action at least."
    elif not 0 <= min(actions) <= max(actions) < num_actions:
        stray = min(actions) if min(actions) < 0 else max(actions)
        fault = f"include {stray}. Use numbers from 0 to {num_actions - 1}."
    elif len(set(actions)) < len(actions):
        fault = "list one twice. List each once."
    else:
        return tuple(sorted(map(int, actions)))
    message = f"the legal actions of player {player} in {_OWNERS[player]} {owner} {fault}"
    raise BadRow(message, "legal_actions", (player, owner))


class OneSidedPOSG:
    """A zero-sum stochastic game in which player 0 gets observations, and player 1 sees everything.

    Both act at once. Player 0 maximises the discounted sum of the rewards and player 1 minimises
    it. There are S states, player i has Ai actions, and player 0 has Z observations.

    Each argument is also an attribute, whose arrays are read-only. `transitions` and `rewards` may
    be dense or a `scipy.sparse.coo_array`, and are kept as the latter.

    Args:
        transitions: P(z, s' | s, a0, a1), of shape (S, A0, A1, Z, S).
        rewards: Player 0's, of shape (S, A0, A1).
        start: The distribution of the first state, within one partition.
        discount: The factor by which each step counts less than the last, above 0 and at most 1.
        partitions: The number of each state's partition. Player 0 always knows which it is in, so
            a partition, its action and its observation must fix the next. None is one for all.
        legal_actions: The numbers of player 0's actions in each partition, and of player 1's in
            each state. None allows all. The tables must be zero where an action is not legal.
        state_names: A different text for each state. By default, "0", "1" and so on.
        action_names: For each player, such a list for its actions.
        observation_names: Such a list for player 0's observations.

    Raises:
        InputError: The shapes or the names do not fit together, a row is no distribution, a table
            has an entry for an illegal action, or player 0 would not know its partition.

    Example:
        Matching pennies for ever, in one state.

        >>> import numpy as np
        >>> import openspiel_hsvi as hsvi
        >>> game = hsvi.OneSidedPOSG(np.ones((1, 2, 2, 1, 1)), [np.eye(2)], [1], discount=0.5)
        >>> result = hsvi.solve(game)
        >>> result.lower_bound <= 1 <= result.upper_bound
        True
    """

    def __init__(
        self,
        transitions: Any,
        rewards: Any,
        start: Any,
        discount: float = 1.0,
        *,
        partitions: Any = None,
        legal_actions: Sequence[Sequence[Sequence[int]]] | None = None,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[Sequence[str]] | None = None,
        observation_names: Sequence[str] | None = None,
    ) -> None:
        require_discount(discount)
        self.discount = float(discount)
        self.transitions = sorted_table("transitions", transitions, "S, A0, A1, Z, S")
        self.rewards = sorted_table("rewards", rewards, "S, A0, A1")
        start = sorted_table("start", start, "S")
        size, *actions, signals, _ = self.transitions.shape
        require_shape("transitions", self.transitions.shape, (size, *actions, signals, size))
        require_shape("rewards", self.rewards.shape, (size, *actions))
        require_shape("start", start.shape, (size,))

        self.state_names = checked_names(state_names, size, "states")
        self.action_names = names_by_player(action_names, actions, "actions")
        self.observation_names = checked_names(observation_names, signals, "observations")
        self.partitions = _partitions(partitions, size)
        self.start: Floats = normalised_rows(
            start, 0, "start", lambda *_: "the start probabilities"
        ).toarray()
        self._menus = menus = Menus(legal_actions, self.partitions, actions)
        self._joints = self._legal_joints("transitions", self.transitions)
        self._paying_joints = self._legal_joints("rewards", self.rewards)
        normalise_rows(self.transitions.data, self._joints, menus.num_joints, self._refuse_row)
        self._require_known_partitions()
        for table in (self.start, self.partitions, self.rewards.data, self.transitions.data):
            table.flags.writeable = False  # An edit would bypass the checks.

    @property
    def legal_actions(self) -> tuple[tuple[Menu, ...], ...]:
        """The numbers of player 0's actions in each partition, and of player 1's in each state."""
        return self._menus.by_owner

    @property
    def num_states(self) -> int:
        """The number of states."""
        return len(self.state_names)

    @property
    def num_partitions(self) -> int:
        """The number of partitions of the states."""
        return len(self.legal_actions[0])

    @property
    def num_actions(self) -> tuple[int, ...]:
        """The number of player 0's actions, and that of player 1's, wherever they are legal."""
        return tuple(map(len, self.action_names))

    @property
    def num_observations(self) -> int:
        """The number of player 0's observations."""
        return len(self.observation_names)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, OneSidedPOSG):
            return NotImplemented
        is_alike = self.legal_actions == other.legal_actions
        return is_alike and all(map(np.array_equal, self._parts(), other._parts()))

    def __repr__(self) -> str:
        return (
            f"<OneSidedPOSG: {self.num_states} states in {self.num_partitions} partitions, "
            f"{self.num_actions} actions, {self.num_observations} observations, "
            f"discount {self.discount:g}>"
        )

    def _parts(self) -> list[Any]:
        names = [self.state_names, *self.action_names, self.observation_names]
        tables = [part for t in (self.transitions, self.rewards) for part in (t.coords, t.data)]
        return [self.discount, self.start, self.partitions, *names, *tables]

    def _describe(self, state: int, first: int, second: int) -> str:
        actions = f"({self.action_names[0][first]}, {self.action_names[1][second]})"
        return f'state "{self.state_names[state]}" under {actions}'

    def _refuse_row(self, joint: int, fault: str) -> BadRow:
        row = self._menus.parts(joint)
        return BadRow(f"the transitions from {self._describe(*row)} {fault}", "transitions", row)

    def _legal_joints(self, name: str, table: sparse.coo_array) -> Ints:
        joints = self._menus.joints(*table.coords[:3])
        for entry in np.flatnonzero(joints < 0)[:1]:
            row = tuple(int(axis[entry]) for axis in table.coords[:3])
            player = int(row[1] in self.legal_actions[0][self.partitions[row[0]]])
            raise BadRow(
                f"there are {name} for {self._describe(*row)}, where player {player}'s action is "
                "not legal. Remove them, or make it legal.",
                name,
                row,
            )
        return joints

    def _require_known_partitions(self) -> None:
        firsts = np.unique(self.partitions[self.start > 0])
        if len(firsts) > 1:
            raise BadRow(
                f"the start has states of the partitions {firsts[0]} and {firsts[1]}, and player 0 "
                "must know which it is in. Merge them.",
                "start",
            )
        states, actions, _, seen, later = self.transitions.coords
        sizes = self.num_partitions, self.num_actions[0], self.num_observations
        keys = row_keys((self.partitions[states], actions, seen), sizes)
        order = keys.argsort(kind="stable")
        keys, targets = keys[order], self.partitions[later[order]]
        for k in np.flatnonzero((keys[1:] == keys[:-1]) & (targets[1:] != targets[:-1]))[:1]:
            row = tuple(int(axis[order[k + 1]]) for axis in self.transitions.coords)
            raise BadRow(
                f'from partition {self.partitions[row[0]]}, the action "'
                f'{self.action_names[0][row[1]]}" and the observation "'
                f'{self.observation_names[row[3]]}" lead to both partition {targets[k]} and '
                f"partition {targets[k + 1]}. Merge the two, or tell them apart by an observation.",
                "transitions",
                row,
            )


def numbering(model: OneSidedPOSG) -> tuple[Menus, Ints, Ints]:
    """The model's menus, and the joint action of each of its transitions and of its rewards."""
    return model._menus, model._joints, model._paying_joints


def _partitions(partitions: Any, size: int) -> Ints:
    if partitions is None:
        return np.zeros(size, np.int64)
    try:
        numbers = np.array(partitions)
    except ValueError:  # It is ragged.
        numbers = np.zeros(0)
    is_list = numbers.shape == (size,) and numbers.dtype.kind in "iu"
    if not (is_list and 0 <= numbers.min() <= numbers.max() < size):
        raise InputError(
            f"partitions must have a whole number from 0 to {size - 1} for each of the {size} "
            "states. Give each the number of its partition."
        )
    for empty in np.flatnonzero(np.bincount(numbers) == 0)[:1]:
        raise InputError(f"partition {empty} has no state. Number the partitions without gaps.")
    return numbers.astype(np.int64)
