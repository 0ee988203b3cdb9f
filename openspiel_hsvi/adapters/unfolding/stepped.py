"""The public graph of any factoring, from OpenSpiel's steps at each of its world states."""

import abc
import random
from collections.abc import Iterator

from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.unfolding.probes import require_likely_room
from openspiel_hsvi.adapters.unfolding.rules import PublicRules
from openspiel_hsvi.sequence_form.form import Room
from openspiel_hsvi.sequence_form.public_tree.builder import Builder

_BYTES_PER_EDGE = 400


class SteppedRules(PublicRules):
    """Nodes are numbered as they are met, and each is expanded once."""

    def __init__(self, game: FactoredGame, room: Room) -> None:
        self._world = World(game, room.budget)
        super().__init__(game, room)

    @abc.abstractmethod
    def _start(self, builder: Builder) -> None:
        """Adds node 0."""

    @abc.abstractmethod
    def _expand(self, builder: Builder, node: int) -> tuple[int, list[int]]:
        """Adds its edges and terms. Returns its number of sequences, and the edges' targets."""

    def _build(self, builder: Builder, room: Room) -> None:
        found: dict[int, tuple[int, list[int]]] = {}

        def expanded(node: int) -> tuple[int, list[int]]:
            if node not in found:
                room.require(len(found), 0, _BYTES_PER_EDGE * len(builder.edges))
                with self.game.guarded():
                    found[node] = self._expand(builder, node)
            return found[node]

        def path(generator: random.Random) -> Iterator[tuple[float, int]]:
            node = 0
            for _ in range(self._world.length):
                size, targets = expanded(node)
                yield size, len(targets)
                if not targets:
                    return
                node = generator.choice(targets)

        self._start(builder)
        require_likely_room(room, path)
        for node, _ in enumerate(builder.nodes):
            expanded(node)

    def _menu(self, state: int, player: int) -> tuple[int, ...]:
        menu = self._world.menu(state, player)
        return () if menu == (IDLE,) else menu
