"""The distinct public states of a model, found as they are needed.

A *node* is a connected component of a chance term: what the players commonly know. Components
that differ only by a factor for each class are one node.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.models.chance import TOLERANCE, Chance
from openspiel_hsvi.models.dynamics import Dynamics, Rules
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, offsets
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import kernel, subkernel
from openspiel_hsvi.sequence_form.treeplex import inverse

# What an entry takes at the peak of splitting a term.
_BYTES_PER_ENTRY = 110
_COMPONENTS_PER_CHECK = 256


@dataclass(frozen=True, slots=True)
class Branching:
    """A chance term as a sum of nodes: C = sum over c of A_c' C_c B_c."""

    nodes: Ints  # (branches,) one may occur several times
    ports: tuple[Ints, ...]  # for each player, branch c has the ports ports[c]:ports[c + 1]
    maps: tuple[Sparse, ...]  # A' and B': (the term's classes, ports), sorted by row

    def after(self, maps: tuple[Sparse, ...]) -> "Branching":
        """The branching of the term that `maps` take to this one's."""
        composed = (
            m.transposed().pulled_back(later) for m, later in zip(maps, self.maps, strict=True)
        )
        return Branching(self.nodes, self.ports, tuple(m.transposed() for m in composed))

    def owners(self, player: int, ports: Ints) -> tuple[Ints, Ints]:
        """The branch of each port, and its class there."""
        branches = self.ports[player].searchsorted(ports, side="right") - 1
        return branches, ports - self.ports[player][branches]


class NodeOrigin(NamedTuple):
    """The step by which a node was first reached."""

    parent: int
    branch: int  # of the parent's `following`


class _NormalForm(NamedTuple):
    """A node's weights without a factor for each class, by which nodes are compared.

    The weights are `residuals * factors[0][class of 0] / factors[1][class of 1]`.
    """

    node: int
    factors: tuple[Floats, ...]
    residuals: Floats


class Catalogue:
    """The nodes met so far, and the steps between them. Node 0 is the start of the game."""

    def __init__(self, game: Rules, budget: Budget) -> None:
        self.game, self.budget = game, budget
        self.chances = [Chance.initial(game)]
        self.origins: dict[int, NodeOrigin] = {}
        self._forms: dict[int, list[_NormalForm]] = defaultdict(list)
        self._following: dict[int, Branching] = {}

    def following(self, node: int) -> Branching:
        """The nodes a step later. The maps start from the node's arrivals."""
        if node not in self._following:
            chance, arrivals = self.chances[node].advance(self.budget)
            known = len(self.chances)
            self._following[node] = branching = self.split(chance).after(arrivals)
            for branch, child in enumerate(branching.nodes.tolist()):
                if child >= known:
                    self.origins.setdefault(child, NodeOrigin(node, branch))
        return self._following[node]

    def split(self, chance: Chance) -> Branching:
        """Splits a chance term into its components, and adds those that are new as nodes.

        The term's entries may be in any order.
        """
        self.budget.afford(_BYTES_PER_ENTRY * len(chance.weights))
        roots, _ = _spanning_forest(chance)
        distinct, labels = np.unique(roots, return_inverse=True)
        # Ordering the classes by their states lets more components match.
        numbers, ports = [], []
        for player, components in enumerate(np.split(labels, chance.num_classes[:1])):
            least = np.full(len(components), chance.game.num_states)
            np.minimum.at(least, chance.classes[player], chance.states)
            numbers.append(inverse(np.lexsort((least, components))))
            ports.append(offsets(np.bincount(components, minlength=len(distinct))))
        classes = np.array([numbers[p][chance.classes[p]] for p in (0, 1)])
        order = np.lexsort((chance.states, classes[0] * chance.num_classes[1] + classes[1]))
        classes, states, weights = classes[:, order], chance.states[order], chance.weights[order]

        _, both = _spanning_forest(
            Chance(chance.game, chance.num_classes, classes, states, weights)
        )
        factors = np.split(both, chance.num_classes[:1])
        with np.errstate(all="ignore"):  # What overflows matches nothing.
            residuals = weights / factors[0][classes[0]] * factors[1][classes[1]]
            rounded = residuals.astype(np.float32)
        starts = classes[0].searchsorted(ports[0]).tolist()
        corners = np.array(ports)
        local = classes - np.repeat(corners[:, :-1], np.diff(starts), axis=1)
        sizes = np.diff(corners).T.tolist()

        nodes, scales = [], [np.ones(count) for count in chance.num_classes]
        for c, size in enumerate(sizes):
            if c % _COMPONENTS_PER_CHECK == _COMPONENTS_PER_CHECK - 1:
                self.budget.check()
            entries = slice(starts[c], starts[c + 1])
            rows, columns = (slice(*bounds) for bounds in corners[:, c : c + 2].tolist())
            part = Chance(
                chance.game, tuple(size), local[:, entries], states[entries], weights[entries]
            )
            forms = self._forms[hash((part.states.tobytes(), rounded[entries].tobytes()))]
            form = next((f for f in forms if self._matches(f, part, residuals[entries])), None)
            if form is None:
                form = _NormalForm(
                    len(self.chances), (factors[0][rows], factors[1][columns]), residuals[entries]
                )
                self.chances.append(part)
                forms.append(form)
            else:
                scales[0][rows] = factors[0][rows] / form.factors[0]
                scales[1][columns] = form.factors[1] / factors[1][columns]
                # Only the product matters. The LPs do best with the columns' scales near 1.
                balance = scales[1][columns].max()
                scales[0][rows] *= balance
                scales[1][columns] /= balance
            nodes.append(form.node)
        maps = (Sparse(np.arange(len(n)), n, s[n]) for n, s in zip(numbers, scales, strict=True))
        return Branching(np.array(nodes, np.int64), tuple(ports), tuple(maps))

    def _matches(self, form: _NormalForm, part: Chance, residuals: Floats) -> bool:
        known = self.chances[form.node]
        return (
            np.array_equal(known.states, part.states)
            and np.array_equal(known.classes, part.classes)
            and bool((np.abs(residuals - form.residuals) < TOLERANCE * residuals).all())
        )


def _spanning_forest(chance: Chance) -> tuple[Ints, Floats]:
    """The connected components of a chance term, over the classes of both players in a row.

    Each class gets the least class of its component, and a factor. On the first entries that span a
    component, the weight is the ratio of its classes' factors.
    """
    size = sum(chance.num_classes)
    roots, factors = np.arange(size), np.ones(size)
    first, second = chance.classes
    _join(first.copy(), second + chance.num_classes[0], chance.weights, roots, factors)
    return roots, factors


@subkernel
def _find(member: int, roots: Ints, factors: Floats) -> tuple[int, float]:
    factor = 1.0
    while roots[member] != member:
        factors[member] *= factors[roots[member]]
        roots[member] = roots[roots[member]]
        factor *= factors[member]
        member = roots[member]
    return member, factor


@kernel
def _join(firsts: Ints, seconds: Ints, weights: Floats, roots: Ints, factors: Floats) -> None:
    """Union-find, in which each member keeps its factor relative to its parent's."""
    for entry in range(len(weights)):
        one, above = _find(firsts[entry], roots, factors)
        other, below = _find(seconds[entry], roots, factors)
        if one < other:
            roots[other], factors[other] = one, above / below / weights[entry]
        elif other < one:
            roots[one], factors[one] = other, weights[entry] * below / above
    for member in range(len(roots)):
        factors[member] *= factors[roots[member]]
        roots[member] = roots[roots[member]]


class Width(NamedTuple):
    """The size of one step of a model, after equivalent histories have been merged."""

    public_states: int  # counting equal ones once
    first_classes: int  # the most that player 0 has in one of them
    second_classes: int


def widths(game: Dynamics, max_outcomes: int, budget: Budget) -> Iterator[Width]:
    """Each step's `Width`, up to the game's end or the first step with over `max_outcomes`."""
    catalogue, nodes, step = Catalogue(game, budget), {0}, 1
    while nodes:
        chances = [catalogue.chances[node] for node in nodes]
        yield Width(len(nodes), *(max(chance.num_classes[p] for chance in chances) for p in (0, 1)))
        if step == game.length or sum(chance.num_outcomes for chance in chances) > max_outcomes:
            return
        nodes = {later for node in nodes for later in catalogue.following(node).nodes.tolist()}
        step += 1
