"""How a user describes an OpenSpiel game as a factored-observation game (Kovařík et al., 2022)."""

import abc
from collections.abc import Hashable
from typing import NamedTuple

import pyspiel


class Move(NamedTuple):
    """The players' actions at one state, with all the chance moves up to the next decision.

    If the game starts with chance moves, those are a move in which nobody acts.
    """

    before: pyspiel.State
    actions: tuple[int | None, ...]  # for each player; None if it does not act
    chance: tuple[int, ...]  # the outcomes, in order
    after: pyspiel.State  # never a chance node, and never terminal


class Factoring(abc.ABC):
    """Says which states of a game are the same, and what the players see.

    The rules stay OpenSpiel's. Each player remembers its own actions and all that it has seen.
    A wrong factoring gives wrong bounds, so run `check_factoring` on a small instance.
    """

    @abc.abstractmethod
    def key(self, state: pyspiel.State) -> Hashable:
        """The world state at a decision: all that the rest of the game depends on.

        States with equal keys must have the same legal actions, and those must lead to the same
        observations, rewards and keys. What the players know need not be in the key.
        """

    def public(self, move: Move) -> Hashable:
        """What both players see of a move. Unless this is overridden, they see all of it."""
        return move.actions, move.chance

    def private(self, move: Move, player: int) -> Hashable:
        """What the player sees besides that and its own action."""
        return None


def hides_nothing(factoring: Factoring) -> bool:
    """Whether the game is a Markov game: all but a simultaneous move is seen at once."""
    return getattr(factoring.public, "__func__", None) is Factoring.public
