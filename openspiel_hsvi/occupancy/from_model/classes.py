"""One player's classes of histories and their transitions: all that a strategy needs of a step."""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.models.chance import Chance
from openspiel_hsvi.models.limits import MAX_ENTRIES
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, Sparse, records_of


class Layout(NamedTuple):
    """One player's sequences and ports in a stage. The targets of its classes are ports."""

    sequences: Ints  # for each class and choice, or -1 if the stage leaves that out
    ports: Ints
    successors: Ints


class Classes(NamedTuple):
    """One player's classes at a step. A *move* is a class with one of its choices."""

    move_starts: Ints  # (classes + 1,)
    actions: Ints  # (moves,)
    # An arrival is a move and an observation, in that order, and takes a weight to a target.
    arrival_moves: Ints
    arrival_observations: Ints
    arrival_targets: Ints
    arrival_weights: Floats

    @classmethod
    def of(cls, chance: Chance, player: int, arrivals: Sparse) -> "Classes":
        menus = (chance.menu(player, k) or (-1,) for k in range(chance.num_classes[player]))
        actions = np.array([action for menu in menus for action in menu], np.int64)
        moves, observations = np.divmod(arrivals.rows, chance.game.observation_limits[player])
        starts = chance.move_starts[player]
        return cls(starts, actions, moves, observations, arrivals.columns, arrivals.values)

    @classmethod
    def load(cls, saved: Document) -> list["Classes"]:
        layers = records_of(cls, saved)
        for layer in layers:
            if (
                layer.move_starts[-1] != len(layer.actions)
                or (np.diff(layer.move_starts, prepend=0) < 0).any()
            ):
                raise ValueError("its classes are damaged")
            if layer.arrival_targets.max(initial=0) > MAX_ENTRIES:
                raise ValueError("its classes lead nowhere")
        return layers

    def moves(self, class_index: int) -> slice:
        return slice(*self.move_starts[class_index : class_index + 2].tolist())

    def follow(self, class_index: int, action: int, observation: int) -> tuple[int, int] | None:
        """The move and the target of an action and an observation, or None if no reward follows.

        No past is told to the player whose strategy this is, so there is one target at most.
        """
        moves = self.moves(class_index)
        if action not in (menu := self.actions[moves].tolist()):
            return None
        move = moves.start + menu.index(action)
        first, end = self.arrival_moves.searchsorted([move, move + 1]).tolist()
        arrival = first + int(self.arrival_observations[first:end].searchsorted(observation))
        is_there = arrival < end and self.arrival_observations[arrival] == observation
        return (move, int(self.arrival_targets[arrival])) if is_there else None

    def targets(self, moves: Ints, observations: Ints) -> Ints:
        """The targets of many moves and observations, with -1 where `follow` gives None."""
        span = 2 + max(self.arrival_observations.max(initial=0), observations.max(initial=0))
        keys = self.arrival_moves * span + self.arrival_observations
        wanted = moves * span + observations
        if len(keys) == 0:
            return np.full(len(moves), -1)
        arrivals = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        return np.where(keys[arrivals] == wanted, self.arrival_targets[arrivals], -1)
