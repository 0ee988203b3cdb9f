"""The behaviour policy of a convex game."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Protocol

import numpy as np

from openspiel_hsvi.runtime.arrays import Document, Floats
from openspiel_hsvi.runtime.errors import InputError, near_matches, require_choice


class ActionSet(Protocol):
    """What a policy needs of the `Geometry` of an information set's polyhedron."""

    def lottery(self, point: Floats, /) -> tuple[Floats, Floats]: ...


class ConvexPolicy:
    """Both players' strategies in a `ConvexGame`: an action for each information set.

    An action is a point of a `Polyhedron`, and stands for a lottery over its corners. `solve` and
    `load_policy` make these objects; users need not.
    """

    def __init__(
        self,
        actions: Sequence[Mapping[Hashable, Floats]],
        geometries: Sequence[Mapping[Hashable, ActionSet]],
        identity: tuple[str, str],
    ) -> None:
        # `identity` has the game's name, and that of its canonical form.
        self._actions, self._geometries, self._identity = actions, geometries, identity
        self._lotteries: dict[tuple[int, Hashable], tuple[Floats, Floats]] = {}

    def action(self, player: int, information: Hashable = "start") -> Floats:
        """A player's mean action at an information set.

        Args:
            player: 0 or 1.
            information: The name of one of the player's information sets. The default is the one
                of `ConvexGame.bilinear`.

        Returns:
            A point of that information set's `Polyhedron`, as a new array.

        Raises:
            InputError: The player has no such information set.
        """
        require_choice("player", player, (0, 1))
        if not isinstance(information, Hashable) or information not in self._actions[player]:
            near = near_matches(repr(information), map(repr, self._actions[player]))
            raise InputError(
                f"player {player} has no information set {information!r}.{near} "
                f"They are the keys of game.actions[{player}]."
            )
        return self._actions[player][information] + 0.0

    def lottery(self, player: int, information: Hashable = "start") -> tuple[Floats, Floats]:
        """A player's action at an information set, as a lottery over corners of its polyhedron.

        Args:
            player: 0 or 1.
            information: The name of one of the player's information sets. The default is the one
                of `ConvexGame.bilinear`.

        Returns:
            The probabilities, and a matrix with a corner in each row. Their product is `action`.

        Raises:
            InputError: The player has no such information set.
        """
        point = self.action(player, information)
        if (player, information) not in self._lotteries:
            geometry = self._geometries[player][information]
            self._lotteries[player, information] = geometry.lottery(point)
        chances, corners = self._lotteries[player, information]
        return chances.copy(), corners.copy()

    def sample(
        self,
        player: int,
        information: Hashable = "start",
        rng: np.random.Generator | int | None = None,
    ) -> Floats:
        """A random corner from a player's `lottery` at an information set.

        Args:
            player: 0 or 1.
            information: The name of one of the player's information sets. The default is the one
                of `ConvexGame.bilinear`.
            rng: A `numpy.random.Generator`, a seed, or None for fresh randomness.

        Returns:
            A corner of that information set's `Polyhedron`.

        Raises:
            InputError: The player has no such information set.
        """
        chances, corners = self.lottery(player, information)
        return corners[np.random.default_rng(rng).choice(len(chances), p=chances)]


def export_convex(policy: ConvexPolicy) -> Document:
    """A file's game and players. Information sets may have any names, so they go by order."""
    players = [
        {"kind": "convex", "actions": [policy.action(player, name).tolist() for name in own]}
        for player, own in enumerate(policy._geometries)
    ]
    identity, canonical = policy._identity
    return {"game": {"identity": identity, "canonical": canonical}, "players": players}
