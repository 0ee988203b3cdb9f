"""How one player's classes follow each other, which is all that a strategy needs of a step."""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.arrays import Document, Floats, Ints, Sparse, records_of
from openspiel_hsvi.models.limits import MAX_ENTRIES
from openspiel_hsvi.occupancy.from_model.chance import Chance


class Classes(NamedTuple):
    move_starts: Ints  # (classes + 1,)
    actions: Ints  # (moves,)
    # An arrival is a move and an observation, in that order. It takes a weight to a target.
    arrival_moves: Ints
    arrival_observations: Ints
    arrival_targets: Ints
    arrival_weights: Floats

    @classmethod
    def of(cls, chance: Chance, player: int, arrivals: Sparse) -> "Classes":
        menus = (chance.menu(player, own) or (-1,) for own in range(chance.num_classes[player]))
        actions = np.array([action for menu in menus for action in menu], np.int64)
        moves, observations = np.divmod(arrivals.rows, chance.game.observation_limits[player])
        starts = chance.move_starts[player]
        return cls(starts, actions, moves, observations, arrivals.columns, arrivals.values)

    @classmethod
    def load(cls, saved: Document) -> list["Classes"]:
        layers = records_of(cls, saved)
        for own in layers:
            if (
                own.move_starts[-1] != len(own.actions)
                or (np.diff(own.move_starts, prepend=0) < 0).any()
            ):
                raise ValueError("its classes are damaged")
            if own.arrival_targets.max(initial=0) > MAX_ENTRIES:
                raise ValueError("its classes lead nowhere")
        return layers

    def moves(self, own: int) -> slice:
        return slice(*self.move_starts[own : own + 2].tolist())

    def follow(self, own: int, action: int, observation: int) -> tuple[int, int] | None:
        """The move and its target, or None if no reward can come after them.

        No past is told to the player whose strategy this is, so there is one target at most.
        """
        moves = self.moves(own)
        if action not in (menu := self.actions[moves].tolist()):
            return None
        move = moves.start + menu.index(action)
        first, end = self.arrival_moves.searchsorted([move, move + 1]).tolist()
        arrival = first + int(self.arrival_observations[first:end].searchsorted(observation))
        is_there = arrival < end and self.arrival_observations[arrival] == observation
        return (move, int(self.arrival_targets[arrival])) if is_there else None
