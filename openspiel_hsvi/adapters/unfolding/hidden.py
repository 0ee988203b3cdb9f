"""The public graph of a factoring that hides something.

A node is a belief together with the class of each hand. Hands are never merged, since a policy may
tell them apart, but a node's payoffs are between classes, and so do not grow with pairs of hands.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.game import FactoredGame, Joint, child
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.unfolding.rules import Step, public_and_private
from openspiel_hsvi.adapters.unfolding.stepped import SteppedRules
from openspiel_hsvi.models.chance import Chance
from openspiel_hsvi.models.dynamics import Rules
from openspiel_hsvi.runtime.arrays import (
    Floats,
    Ints,
    offsets,
    ranges,
    row_keys,
    run_starts,
    sum_by,
    with_room,
)
from openspiel_hsvi.sequence_form.form import FormRequest
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Edge, Node, Term
from openspiel_hsvi.sequence_form.public_tree.graph import LABEL, NO_SELECTION

# The temporary arrays of a step take this for each outcome.
_BYTES_PER_OUTCOME = 200


# For each world state that is possible now, one that was before, and the joint action between.
_Ways = dict[int, tuple[int, Joint]]
_MAX_REMEMBERED = 50_000


# Weights count as equal if they agree in so many bits, which is to a relative 6e-14.
_BITS = 44


class Arrivals(NamedTuple):
    """How one player's classes go on, in the order of (move, observation)."""

    moves: Ints
    observations: Ints
    classes: Ints
    factors: Floats  # on the weights of the class


class Branch(NamedTuple):
    """The part of a chance term that follows one public observation."""

    public: int
    arrivals: tuple[Arrivals, ...]  # (2,)
    belief: Chance  # whose largest weight is 1
    scale: float


class _Hands(NamedTuple):
    """One player's hands at a node: the class of each, and its factor on that class's weights."""

    classes: Ints
    factors: Floats


class _Known(NamedTuple):
    """A belief that has been met, with its classes' menus."""

    belief: Chance
    menus: list[list[tuple[int, ...]]]  # by player and class


class HiddenRules(SteppedRules):
    """The rules of a factoring that hides something, in which each node is a belief."""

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
        key = belief, *(held.classes.tobytes() + coarse(held.factors).tobytes() for held in hands)
        number = self._node_numbers.setdefault(key, len(self._nodes))
        if number == len(self._nodes):
            self._nodes.append((belief, hands))
            tables, tokens = [], []
            for menus, held in zip(self._beliefs[belief].menus, hands, strict=True):
                tables.append(builder.table([menus[k] for k in held.classes.tolist()]))
                tokens.append(builder.tokens(self._num_hands + np.arange(len(held.classes))))
                self._num_hands += len(held.classes)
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
            self._advanced[number] = (
                term,
                [(branch, self._belief(branch.belief)) for branch in branches],
            )
        return self._advanced[number]

    def _label_observations(self, builder: Builder) -> None:
        known, observations = self._num_observations, self._world.observations
        self._num_observations = count = len(observations)
        self._publics, self._privates = (
            with_room(labels, count) for labels in (self._publics, self._privates)
        )
        latest = list(itertools.islice(reversed(observations), count - known))
        for number, seen in enumerate(reversed(latest), known):
            self._publics[number], self._privates[number] = map(
                builder.label, public_and_private(seen)
            )

    def _expand(self, builder: Builder, node: int) -> tuple[list[int], list[int]]:
        number, hands = self._nodes[node]
        (term, branches), known = self._advance(builder, number), self._beliefs[number]
        sides = [_Side(held, known.belief.move_starts[p]) for p, held in enumerate(hands)]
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
        """The move, the class's arrival and the factor of each later hand."""
        firsts = way.moves.searchsorted(self._class_moves)
        counts = way.moves.searchsorted(self._class_moves, side="right") - firsts
        request.require(counts.sum(), 0, _BYTES_PER_OUTCOME * counts.sum())
        moves, taken = np.arange(len(counts)).repeat(counts), ranges(firsts, counts)
        return moves, taken, self._factors[moves] * way.factors[taken]


class Witnesses:
    """Finds a history of the game that fits a private history of one player."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._observations = list(map(public_and_private, world.observations))
        self._outcomes = functools.lru_cache(_MAX_REMEMBERED)(self._listed_outcomes)
        self._known: dict[Hashable, tuple[frozenset[int], _Ways]] = {}
        self._hints: dict[Hashable, tuple[int, ...]] = {}

    def steps(self, player: int, history: Sequence[tuple[int, Hashable]]) -> list[Step]:
        """A history of the game that gives the player these actions and observations."""
        possible, layers = frozenset([0]), []
        for action, seen in history:
            possible, ways = self._after(player, possible, action, seen)
            layers.append(ways)
        path, later = [], min(possible)
        for ways in reversed(layers):
            earlier, joint = ways[later]
            path.append((earlier, joint, later))
            later = earlier
        # Equal keys need not have the same names for chance's outcomes, so the game is played.
        state, steps = self._world.game.game.new_initial_state(), []
        for link, (_, seen) in zip(reversed(path), history, strict=True):
            chance, state = self._step(state, player, seen, *link)
            steps.append((link[1], chance))
        return steps

    def _after(
        self, player: int, possible: frozenset[int], action: int, seen: Hashable
    ) -> tuple[frozenset[int], _Ways]:
        if (found := self._known.get(key := (player, possible, action, seen))) is None:
            ways: _Ways = {}
            for state in sorted(possible):
                for later, joint in self._outcomes(player, state).get((action, seen), ()):
                    ways.setdefault(later, (state, joint))
            if len(self._known) > _MAX_REMEMBERED:
                self._known.clear()
            found = self._known[key] = frozenset(ways), ways
        return found

    def _listed_outcomes(
        self, player: int, state: int
    ) -> dict[tuple[int, Hashable], list[tuple[int, Joint]]]:
        """The next states and joint actions, by the player's action and observation."""
        expansion, found = self._world.expansion(state), defaultdict(list)
        joints = list(itertools.product(*(self._world.menu(state, p) for p in (0, 1))))
        columns = expansion.joints, expansion.observations[:, player], expansion.next_states
        for place, number, later in zip(*(column.tolist() for column in columns), strict=True):
            found[joints[place][player], self._observations[number]].append((later, joints[place]))
        return found

    def _step(
        self,
        state: pyspiel.State,
        player: int,
        seen: Hashable,
        earlier: int,
        joint: Joint,
        later: int,
    ) -> tuple[tuple[int, ...], pyspiel.State]:
        game, after = self._world.game, child(state, joint)
        if not after.is_chance_node():
            return (), after

        def fits(chance: tuple[int, ...], end: pyspiel.State) -> bool:
            is_there = self._world.numbers.get(game.factoring.key(end)) == later
            return (
                is_there
                and public_and_private(game.seen(state, joint, chance, end)[player]) == seen
            )

        hint = self._hints.get(key := (player, seen, earlier, joint, later), ())
        for action in hint:
            if not (after.is_chance_node() and (not earlier or action in after.legal_actions())):
                break
            after = after.child(action)
        else:
            is_decision = not (after.is_chance_node() or after.is_terminal())
            if is_decision and (not earlier or fits(hint, after)):
                return hint, after
        for outcome in game.outcomes(state, joint):
            if not outcome.is_end and fits(outcome.chance, outcome.after):
                self._hints[key] = outcome.chance
                return outcome.chance, outcome.after
        raise game.unequal_futures(state)


def coarse(values: Floats) -> Floats:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 2.0**_BITS), exponents - _BITS)


def belief_key(belief: Chance) -> bytes:
    return belief.classes.tobytes() + belief.states.tobytes() + coarse(belief.weights).tobytes()


def branches_of(belief: Chance, publics: Ints) -> list[Branch]:
    """A branch for each public observation. `publics` has each observation's public part."""
    game, (arrivals, states, weights) = belief.game, belief.outcomes()
    both, seen = np.array(arrivals), publics[arrivals[0] % game.observation_limits[0]]
    order = seen.argsort(kind="stable")
    groups = np.split(order, run_starts(seen[order]))[1:]
    return [_branch(game, int(seen[k[0]]), both[:, k], states[k], weights[k]) for k in groups]


def _branch(game: Rules, public: int, arrivals: Ints, states: Ints, weights: Floats) -> Branch:
    limits = game.observation_limits
    if len(states) == 1:  # All is public, which is worth a short cut.
        classes, ones = np.zeros((2, 1), np.int64), np.ones(1)
        moves, seen = np.divmod(arrivals, [[limits[0]], [limits[1]]])
        ways = [Arrivals(moves[p], seen[p], classes[p], ones) for p in (0, 1)]
        belief = Chance(game, (1, 1), classes, states, ones)
        return Branch(public, tuple(ways), belief, float(weights[0]))
    distinct, ranks = zip(*(np.unique(side, return_inverse=True) for side in arrivals), strict=True)
    classes, sizes = np.array(ranks), tuple(map(len, distinct))
    keys = row_keys((*classes, states), (*sizes, states.max() + 1))
    _, kept, same = np.unique(keys, return_index=True, return_inverse=True)
    belief, ways = Chance(game, sizes, classes[:, kept], states[kept], sum_by(same, weights, 0)), []
    for player in (0, 1):
        belief, merged, factors = _merged(belief, player)
        moves, seen = np.divmod(distinct[player], limits[player])
        ways.append(Arrivals(moves, seen, merged, factors))
    scale = float(belief.weights.max())
    belief.weights[:] /= scale or 1
    return Branch(public, tuple(ways), belief, scale)


def _merged(belief: Chance, player: int) -> tuple[Chance, Ints, Floats]:
    """Joins the classes whose slices are proportional. Gives each one's new class and factor.

    `Chance.advance` merges within a tolerance, and rescales every class. This compares coarse
    weights and keeps each leader's, since stored files hash the graph that results.
    """
    own = belief.classes[player]
    if not own.any():
        return belief, np.zeros(1, np.int64), np.ones(1)
    order, starts = own.argsort(kind="stable"), offsets(np.bincount(own))
    sizes = np.maximum(
        np.maximum.reduceat(belief.weights[order], starts[:-1]), np.finfo(float).tiny
    )
    shapes = coarse(belief.weights / sizes[own])
    slices = np.column_stack([belief.classes[1 - player], belief.states, shapes])[order]
    known: dict[bytes, int] = {}
    bounds = zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True)
    merged = np.array([known.setdefault(slices[a:b].tobytes(), len(known)) for a, b in bounds])
    leaders = np.unique(merged, return_index=True)[1]
    is_kept = leaders[merged[own]] == own
    classes, counts = np.ascontiguousarray(belief.classes[:, is_kept]), list(belief.num_classes)
    classes[player], counts[player] = merged[classes[player]], len(known)
    kept = Chance(
        belief.game, tuple(counts), classes, belief.states[is_kept], belief.weights[is_kept]
    )
    return kept, merged, sizes / sizes[leaders[merged]]
