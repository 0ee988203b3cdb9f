"""How a user describes an OpenSpiel game as a factored-observation game (Kovařík et al., 2022)."""

import abc
import os
from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

import pyspiel


class Move(NamedTuple):
    """The players' actions at one state, with all the chance moves up to the next decision.

    A `Factoring` is asked what the players see of it. If the game starts with chance moves, those
    are a move in which nobody acts.

    Attributes:
        before: The state at which the move starts.
        actions: Each player's action, or None for one who does not act.
        chance: The outcomes of the chance moves that follow, in order.
        after: The state at which the move ends. It is never a chance node, and never terminal.
    """

    before: pyspiel.State
    actions: tuple[int | None, ...]
    chance: tuple[int, ...]
    after: pyspiel.State


class Factoring(abc.ABC):
    """A description of which states of an OpenSpiel game are the same, and what the players see.

    With one, `solve(game, factoring=...)` does not walk the game's tree. Subclass it with `key`,
    and if anything is hidden with `public` and `private`. The rules stay OpenSpiel's. Each player
    remembers its own actions and all that it has seen.

    A wrong factoring gives wrong bounds, so run `check_factoring` on a small instance.

    Example:
        Nim hides nothing, and its state's string has the piles and the player to move.

        >>> import openspiel_hsvi as hsvi
        >>> class NimFactoring(hsvi.Factoring):
        ...     def key(self, state):
        ...         return str(state)
        >>> hsvi.check_factoring("nim(pile_sizes=1;2;2)", NimFactoring()).passed
        True
    """

    @abc.abstractmethod
    def key(self, state: pyspiel.State) -> Hashable:
        """The world state at a decision: all that the rest of the game depends on.

        States with equal keys must have the same legal actions, and those must lead to the same
        observations, rewards and keys. What the players know need not be in the key.

        Args:
            state: A state at which a player acts. It is never of a turn-based wrapper.

        Returns:
            A string, a number or a tuple of them.
        """

    def public(self, move: Move) -> Hashable:
        """What both players see of a move.

        Args:
            move: The actions at one state, and the chance moves after them.

        Returns:
            A string, a number or a tuple of them. By default, all the actions and outcomes.
        """
        return move.actions, move.chance

    def private(self, move: Move, player: int) -> Hashable:
        """What a player sees of a move, besides the public observation and its own action.

        Args:
            move: The actions at one state, and the chance moves after them.
            player: 0 or 1.

        Returns:
            A string, a number or a tuple of them. By default None, for nothing.
        """
        return None


def hides_nothing(factoring: Factoring) -> bool:
    """Whether the game is a Markov game: all but a simultaneous move is seen at once."""
    return getattr(factoring.public, "__func__", None) is Factoring.public


# What the argument `factoring` may be.
FactoringLike: TypeAlias = Factoring | str | os.PathLike | None
