"""The public graph of a factoring that hides something.

A node is a belief together with the class of each hand. Hands are never merged, since a policy may
tell them apart, but a node's payoffs are between classes, and so do not grow with pairs of hands.
"""

import itertools
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.unfolding.beliefs import (
    Arrivals,
    Branch,
    belief_key,
    branches_of,
    rounded,
)
from openspiel_hsvi.adapters.unfolding.rules import Step, split
from openspiel_hsvi.adapters.unfolding.stepped import SteppedRules
from openspiel_hsvi.adapters.unfolding.witnesses import Witnesses
from openspiel_hsvi.models.chance import Chance
from openspiel_hsvi.runtime.arrays import Floats, Ints, ranges, with_room
from openspiel_hsvi.sequence_form.form import FormRequest
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Edge, Node, Term
from openspiel_hsvi.sequence_form.public_tree.graph import LABEL, NO_SELECTION

# The temporary arrays of a step take this for each outcome.
_BYTES_PER_OUTCOME = 200


class _Hands(NamedTuple):
    classes: Ints
    factors: Floats


class _Known(NamedTuple):
    belief: Chance
    menus: list[list[tuple[int, ...]]]  # by player and class


class HiddenRules(SteppedRules):
    def __init__(self, game: FactoredGame, request: FormRequest) -> None:
        self._num_observations = 0
        self._publics, self._privates = np.zeros((2, 0), np.int64)  # by observation
        self._beliefs: list[_Known] = []
        self._advanced: dict[int, tuple[Term | None, list[tuple[Branch, int]]]] = {}
        self._nodes: list[tuple[int, list[_Hands]]] = []
        self._belief_numbers: dict[bytes, int] = {}
        self._node_numbers: dict[Hashable, int] = {}
        self._num_hands = 0
        super().__init__(game, request)
        self.has_tokens = getattr(game.factoring, "has_additive_tensors", False)
        self._witnesses = Witnesses(self._world)
        del self._beliefs, self._advanced, self._nodes, self._belief_numbers, self._node_numbers

    def steps(self, player: int, edges: list[int], hand: int) -> list[Step]:
        labels, publics = self.labels, self.graph.edges[edges, LABEL].tolist()
        past = zip(self.paths.past(player, edges, hand), publics, strict=True)
        history = [
            (IDLE if action is None else action, (labels[public], labels[private]))
            for (_, action, private), public in past
        ]
        return self._witnesses.steps(player, history)

    def _start(self, builder: Builder) -> None:
        first = Chance.initial(self._world)
        self._node(builder, self._belief(first), [_Hands(np.zeros(1, np.int64), np.ones(1))] * 2)

    def _belief(self, belief: Chance) -> int:
        number = self._belief_numbers.setdefault(belief_key(belief), len(self._beliefs))
        if number == len(self._beliefs):
            menus = [
                [self._menu(state, p) for state in belief.examples[p].tolist()] for p in (0, 1)
            ]
            self._beliefs.append(_Known(belief, menus))
        return number

    def _node(self, builder: Builder, belief: int, hands: list[_Hands]) -> int:
        key = belief, *(own.classes.tobytes() + rounded(own.factors).tobytes() for own in hands)
        number = self._node_numbers.setdefault(key, len(self._nodes))
        if number == len(self._nodes):
            self._nodes.append((belief, hands))
            tables, tokens = [], []
            for menus, own in zip(self._beliefs[belief].menus, hands, strict=True):
                tables.append(builder.table([menus[k] for k in own.classes.tolist()]))
                tokens.append(builder.tokens(self._num_hands + np.arange(len(own.classes))))
                self._num_hands += len(own.classes)
            builder.nodes.append(Node(*tables, *tokens))
        return number

    def _advance(
        self, builder: Builder, number: int
    ) -> tuple[Term | None, list[tuple[Branch, int]]]:
        if number not in self._advanced:
            belief = self._beliefs[number].belief
            steps, rows = self._world.steps(belief.states)
            count = belief.num_outcomes + np.diff(steps.joint_starts)[rows].sum()
            self._request.require(count, 0, _BYTES_PER_OUTCOME * count)
            self._label_observations(builder)
            first, second = (int(starts[-1]) for starts in belief.move_starts)
            term = builder.term((first, second), belief.all_rewards())
            branches = branches_of(belief, self._publics)
            self._advanced[number] = term, [(own, self._belief(own.belief)) for own in branches]
        return self._advanced[number]

    def _label_observations(self, builder: Builder) -> None:
        known, observations = self._num_observations, self._world.observations
        self._num_observations = count = len(observations)
        self._publics, self._privates = (
            with_room(own, count) for own in (self._publics, self._privates)
        )
        latest = list(itertools.islice(reversed(observations), count - known))
        for number, seen in enumerate(reversed(latest), known):
            self._publics[number], self._privates[number] = map(builder.label, split(seen))

    def _expand(self, builder: Builder, node: int) -> tuple[list[int], list[int]]:
        number, hands = self._nodes[node]
        (term, branches), known = self._advance(builder, number), self._beliefs[number]
        sides = [_Side(own, known.belief.move_starts[p]) for p, own in enumerate(hands)]
        if term is not None:
            first, second = (side.selection(builder) for side in sides)
            builder.terms.append(term._replace(node=node, selection_0=first, selection_1=second))
        privates, targets = self._privates, []
        for branch, belief in branches:
            scale, arrivals, later = branch.scale, [], []
            for side, way in zip(sides, branch.arrivals, strict=True):
                moves, taken, factors = side.follow(way, self._request)
                arrivals.append(builder.arrivals(moves, privates[way.observations[taken]]))
                scale *= (largest := factors.max())
                later.append(_Hands(way.classes[taken], factors / (largest or 1)))
            targets.append(self._node(builder, belief, later))
            row = *arrivals, 0, 0, branch.public, len(builder.edges)
            builder.edges.append(Edge(node, scale, targets[-1], *row))
        menus = (known.menus[p][k] for p in (0, 1) for k in hands[p].classes.tolist())
        return list(map(len, menus)), targets


class _Side:
    """One player's moves at a node, and those of their classes."""

    def __init__(self, hands: _Hands, class_starts: Ints) -> None:
        counts = np.diff(class_starts)[hands.classes]
        self._class_moves = ranges(class_starts[hands.classes], counts)
        self._factors = hands.factors.repeat(counts)

    def selection(self, builder: Builder) -> int:
        moves = np.arange(len(self._factors))
        if np.array_equal(self._class_moves, moves) and (self._factors == 1).all():
            return NO_SELECTION
        return builder.selection(moves, self._class_moves, self._factors)

    def follow(self, way: Arrivals, request: FormRequest) -> tuple[Ints, Ints, Floats]:
        """For each later hand: its move, its class's arrival, and its factor."""
        firsts = way.moves.searchsorted(self._class_moves)
        counts = way.moves.searchsorted(self._class_moves, side="right") - firsts
        request.require(counts.sum(), 0, _BYTES_PER_OUTCOME * counts.sum())
        moves, taken = np.arange(len(counts)).repeat(counts), ranges(firsts, counts)
        return moves, taken, self._factors[moves] * way.factors[taken]
