"""The public graph of any factoring, from OpenSpiel's steps at each of its world states."""

import abc
import itertools
import random
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.unfolding.rules import PublicRules, Step, require_likely_fit
from openspiel_hsvi.runtime.arrays import Sparse
from openspiel_hsvi.runtime.sampling import Family, estimated_size
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest, Size
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Cyclic, Edge, Node
from openspiel_hsvi.sequence_form.public_tree.graph import LABEL

_BYTES_PER_EDGE = 400


class SteppedRules(PublicRules):
    """Rules that are found by stepping OpenSpiel. Nodes are numbered as they are met."""

    def __init__(self, game: FactoredGame, request: FormRequest) -> None:
        self._world = World(game, request.budget)
        super().__init__(game, request)

    @abc.abstractmethod
    def _start(self, builder: Builder) -> None:
        """Adds node 0."""

    @abc.abstractmethod
    def _expand(self, builder: Builder, node: int) -> tuple[list[int], list[int]]:
        """Adds a node's edges and terms. Returns each hand's number of actions, and the targets."""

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
            """A node's size and children, cut off at the game's length in case of a cycle."""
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


class MarkovRules(SteppedRules):
    """The rules of a game that hides nothing, in which each node is a world state."""

    def __init__(self, game: FactoredGame, request: FormRequest) -> None:
        try:
            super().__init__(game, request)
        except Cyclic as cycle:
            raise self._world.repeated_state(cycle.args[0]) from None

    @property
    def keys(self) -> dict[object, int]:
        """The node of each key."""
        return self._world.numbers

    @cached_property
    def keys_by_node(self) -> dict[int, object]:
        return {node: key for key, node in self.keys.items()}

    def steps(self, player: int, edges: list[int], hand: int) -> list[Step]:
        seen = (self.labels[label] or (OPENING, ()) for label in self.graph.edges[edges, LABEL])
        return [(tuple(IDLE if a is None else a for a in joint), chance) for joint, chance in seen]

    def _start(self, builder: Builder) -> None:
        self._arrival = builder.arrivals(np.zeros(1, np.int64))
        self._add_nodes(builder)

    def _add_nodes(self, builder: Builder) -> None:
        for state in range(len(builder.nodes), self._world.num_states):
            builder.nodes.append(Node(*(builder.table([self._menu(state, p)]) for p in (0, 1))))

    def _expand(self, builder: Builder, node: int) -> tuple[list[int], list[int]]:
        world, chances = self._world, list[tuple[int, ...]]()
        rewards, places, targets, probabilities, _ = world.expand(node, chances)
        self._add_nodes(builder)
        paid = rewards.nonzero()
        if term := builder.term(rewards.shape, Sparse(paid[0], paid[1], rewards[paid])):
            builder.terms.append(term._replace(node=node))
        menus = [world.menu(node, player) for player in (0, 1)]
        joints = list(itertools.product(*([None if a == IDLE else a for a in m] for m in menus)))
        outcomes = zip(
            places.tolist(), chances, targets.tolist(), probabilities.tolist(), strict=True
        )
        for place, chance, target, probability in outcomes:
            label = builder.label((joints[place], chance) if node or chance else None)
            arrivals = self._arrival, self._arrival, *divmod(place, len(menus[1]))
            builder.edges.append(Edge._make((node, probability, target, *arrivals, label, 0)))
        return [len(self._menu(node, player)) for player in (0, 1)], targets.tolist()
