"""The public graph of a game that hides nothing: each node is a world state."""

import itertools

import numpy as np

from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.unfolding.rules import Step
from openspiel_hsvi.adapters.unfolding.stepped import SteppedRules
from openspiel_hsvi.runtime.arrays import Sparse
from openspiel_hsvi.sequence_form.form import FormRequest
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Cyclic, Edge, Node
from openspiel_hsvi.sequence_form.public_tree.graph import LABEL


class MarkovRules(SteppedRules):
    def __init__(self, game: FactoredGame, request: FormRequest) -> None:
        try:
            super().__init__(game, request)
        except Cyclic as cycle:
            raise self._world.repeated_state(cycle.args[0]) from None

    @property
    def keys(self) -> dict[object, int]:
        """The node of each key."""
        return self._world.numbers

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
