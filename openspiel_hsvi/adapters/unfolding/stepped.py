"""The public graph of any factoring, from OpenSpiel's steps at each of its world states."""

import abc
import random
from collections.abc import Iterator

import numpy as np

from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.unfolding.probes import require_likely_fit
from openspiel_hsvi.adapters.unfolding.rules import PublicRules
from openspiel_hsvi.runtime.sampling import Family, estimated_size
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest, Size
from openspiel_hsvi.sequence_form.public_tree.builder import Builder

_BYTES_PER_EDGE = 400


class SteppedRules(PublicRules):
    """Nodes are numbered as they are met, and each is expanded once."""

    def __init__(self, game: FactoredGame, request: FormRequest) -> None:
        self._world = World(game, request.budget)
        super().__init__(game, request)

    @abc.abstractmethod
    def _start(self, builder: Builder) -> None:
        """Adds node 0."""

    @abc.abstractmethod
    def _expand(self, builder: Builder, node: int) -> tuple[list[int], list[int]]:
        """Adds its edges and terms. Returns each hand's number of actions, and the targets."""

    def _build(self, builder: Builder, request: FormRequest) -> None:
        found: dict[int, Family] = {}

        def expanded(node: int) -> Family:
            if node not in found:
                self._request.require(len(found), 0, _BYTES_PER_EDGE * len(builder.edges))
                with self.game.guarded():
                    widths, targets = self._expand(builder, node)
                size = np.array([sum(widths), len(widths) - widths.count(0)], np.float64)
                found[node] = Family(size, len(targets), targets.__getitem__)
            return found[node]

        def path(generator: random.Random) -> Iterator[tuple[float, int]]:
            node = 0
            for _ in range(self._world.length):
                size, count, child = expanded(node)
                yield size.item(0), count
                if not count:
                    return
                node = child(generator.randrange(count))

        def timed(place: tuple[int, int]) -> Family:
            """A wrong factoring may have a cycle, so the steps are counted."""
            (size, count, child), step = expanded(place[0]), place[1] + 1
            return Family(size, count * (step <= self._world.length), lambda k: (child(k), step))

        def estimate() -> Size | None:
            self._request = FormRequest(request.name, GRAPH, request.budget, is_limited=False)
            if (size := estimated_size((0, 0), timed, request.budget)) is None:
                return None
            return Size(2 + size[0], size[1], _BYTES_PER_EDGE * len(builder.edges))

        with request.estimating(estimate) as self._request:
            self._start(builder)
            require_likely_fit(self._request, path)
            for node, _ in enumerate(builder.nodes):
                expanded(node)
        del self._request

    def _menu(self, state: int, player: int) -> tuple[int, ...]:
        menu = self._world.menu(state, player)
        return () if menu == (IDLE,) else menu
