"""The behaviour policy of a convex game."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from openspiel_hsvi.algorithms.convex.geometry import Geometry
from openspiel_hsvi.arrays import Document, Floats
from openspiel_hsvi.errors import InputError, near_matches, require_choice


class ConvexPolicy:
    """A point of the action set at each information set. It stands for a lottery over corners."""

    def __init__(
        self,
        actions: Sequence[Mapping[Hashable, Floats]],
        geometries: Sequence[Mapping[Hashable, Geometry]],
        identity: tuple[str, str],
    ) -> None:
        """`identity` has the game's name, and that of its canonical form."""
        self._actions, self._geometries, self._identity = actions, geometries, identity
        self._lotteries: dict[tuple[int, Hashable], tuple[Floats, Floats]] = {}

    def action(self, player: int, information: Hashable = "start") -> Floats:
        """The mean action at an information set."""
        require_choice("player", player, (0, 1))
        if not isinstance(information, Hashable) or information not in self._actions[player]:
            near = near_matches(repr(information), map(repr, self._actions[player]))
            raise InputError(
                f"player {player} has no information set {information!r}.{near} "
                f"They are the keys of game.actions[{player}]."
            )
        return self._actions[player][information] + 0.0

    def lottery(self, player: int, information: Hashable = "start") -> tuple[Floats, Floats]:
        """Probabilities, and a corner in each row, whose mean is `action`."""
        point = self.action(player, information)
        if (player, information) not in self._lotteries:
            geometry = self._geometries[player][information]
            self._lotteries[player, information] = geometry.lottery(point)
        chances, corners = self._lotteries[player, information]
        return chances.copy(), corners.copy()

    def sample(self, player: int, information: Hashable = "start", rng: Any = None) -> Floats:
        """A corner from the `lottery`. `rng` is a `numpy.random.Generator`, or a seed."""
        chances, corners = self.lottery(player, information)
        return corners[np.random.default_rng(rng).choice(len(chances), p=chances)]


def export_convex(policy: ConvexPolicy) -> Document:
    """Information sets may have any names, so they go by their order in the game."""
    players = [
        {"kind": "convex", "actions": [policy.action(player, name).tolist() for name in own]}
        for player, own in enumerate(policy._geometries)
    ]
    own, canonical = policy._identity
    return {"game": {"identity": own, "canonical": canonical}, "players": players}
