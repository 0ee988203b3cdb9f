"""A factored game's public graph, with the way back to OpenSpiel's histories."""

import abc
import math
import random
import statistics
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring.builtin import is_stock
from openspiel_hsvi.adapters.factoring.game import FactoredGame, Joint
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.sequence_form.form import FormRequest
from openspiel_hsvi.sequence_form.public_tree.builder import Builder
from openspiel_hsvi.sequence_form.public_tree.graph import (
    LABEL,
    TARGET,
    TOKEN,
    TOKENS,
    arrivals_of,
)
from openspiel_hsvi.sequence_form.public_tree.states import Paths

# A joint action and the outcomes of chance after it.
Step = tuple[Joint, tuple[int, ...]]


# The median of so many random paths estimates the tree's size (Knuth, 1975), and is believed if it
# is this many times too large. By Markov's inequality it is wrong less than once in 10,000 times.
_PROBES, _MARGIN = 7, 30
# The limit on a tree that goes by parts is far higher, and one near it would take hours anyway.
_MARGIN_IF_CUT = 3

# For each node of a random path: its sequences, and the number of ways on.
Path = Callable[[random.Random], Iterator[tuple[float, int]]]


class PublicRules(abc.ABC):
    """A factored game's public graph, and the way from its paths to OpenSpiel's histories.

    Labels are the factoring's observations. Files rely on the order of edges and of hands.
    """

    has_tokens = False  # whether a tensor is a sum of rows for the tokens of its edges and its hand
    observes_nodes = False  # whether a tensor is the row of a token that only its node has

    def __init__(self, game: FactoredGame, request: FormRequest) -> None:
        self.game, builder = game, Builder()
        self._build(builder, request)
        self.graph, self._numbers = builder.finish(request), builder.labels
        self.paths = Paths(self.graph)

    @abc.abstractmethod
    def _build(self, builder: Builder, request: FormRequest) -> None: ...

    @abc.abstractmethod
    def steps(self, player: int, edges: list[int], hand: int) -> list[Step]:
        """A history that takes these edges, and leaves the player with this hand."""

    @cached_property
    def labels(self) -> list[Hashable]:
        return list(self._numbers)

    @cached_property
    def digest(self) -> str:
        """The digest of the sequences' order, and of payoffs that the game's name leaves open."""
        graph, game = self.graph, self.game
        parts: list[NDArray] = [
            graph.nodes[:, :TOKENS],
            graph.edge_starts,
            graph.edges[:, :TOKEN],
            graph.tables,
        ]
        parts += [graph.menus, graph.actions, graph.arrivals, graph.arrival_labels]
        if not (is_stock(game.factoring) and identity.is_built_in(game.game)):
            # Stored digests have a column of zeros before the cores, and an empty array later.
            stored = graph._replace(cores=np.pad(graph.cores, [(0, 0), (1, 0)]))
            parts = [part for part in stored if isinstance(part, np.ndarray)]
            parts.insert(graph._fields.index("values") + 1, np.zeros((0, 3), np.int64))
        return identity.digest(parts)

    def follow(self, node: int, player: int, move: int, seen: Hashable) -> tuple[int, int] | None:
        """The edge and the hand that a move and the player's observation lead to, if any."""
        public, private = (self._numbers.get(part, -1) for part in public_and_private(seen))
        first, end = self.graph.edge_starts[node : node + 2].tolist()
        for place in np.flatnonzero(self.graph.edges[first:end, LABEL] == public).tolist():
            moves, labels = arrivals_of(self.graph, first + place, player)
            for hand in np.flatnonzero((moves == move) & (labels == private)).tolist():
                return first + place, hand
        return None


class ComputedRules(PublicRules):
    """Rules that are worked out for one of OpenSpiel's games, and spot-checked against it."""

    has_tokens = True

    @abc.abstractmethod
    def _partner(self, node: int, player: int, hand: int) -> int:
        """A hand that the opponent may hold against this one."""

    @abc.abstractmethod
    def _chance(self, public: Any, private: Sequence[Any]) -> tuple[int, ...]:
        """The outcomes of chance that make these observations."""

    def steps(self, player: int, edges: list[int], hand: int) -> list[Step]:
        graph, labels = self.graph, self.labels
        partner = self._partner(int(graph.edges[edges[-1], TARGET]), player, hand)
        pasts = [self.paths.past(p, edges, hand if p == player else partner) for p in (0, 1)]
        steps = []
        for public, first, second in zip(graph.edges[edges, LABEL].tolist(), *pasts, strict=True):
            joint = tuple(IDLE if a is None else a for a in (first.action, second.action))
            private = labels[first.label], labels[second.label]
            steps.append((joint, self._chance(labels[public], private)))
        return steps


def public_and_private(seen: Any) -> tuple[Hashable, Hashable]:
    """The public and the private part of an observation."""
    return seen or (None, None)


def require_likely_fit(request: FormRequest, path: Path) -> None:
    """Refuses a public tree that random paths find to be far too large, before it is built."""
    margin = _MARGIN_IF_CUT if request.is_cut else _MARGIN
    generator, enough = random.Random(0), margin * request.most_sequences

    def probe() -> float:
        count, total = 1.0, 0.0
        for size, num_ways in path(generator):
            total, count = total + count * size, count * num_ways
            if total > enough:
                break
        return total

    request.require(math.floor(statistics.median(probe() for _ in range(_PROBES)) / margin))
