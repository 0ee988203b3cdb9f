"""The legal actions of a one-sided game, and the numbering of its joint actions."""

import itertools
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from openspiel_hsvi.models.limits import require_entries
from openspiel_hsvi.models.tables import BadRow
from openspiel_hsvi.runtime.arrays import Ints, offsets
from openspiel_hsvi.runtime.errors import InputError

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
        self.by_owner = tuple(tuple(self.distinct[m] for m in own) for own in (first, second))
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
