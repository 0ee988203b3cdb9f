"""The stage graph of a model, built on demand. A stage is one step at a node of the catalogue."""

import dataclasses
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.models.chance import Chance
from openspiel_hsvi.occupancy.from_model.catalogue import Branching, Catalogue
from openspiel_hsvi.occupancy.from_model.classes import Classes, Layout
from openspiel_hsvi.occupancy.from_model.relaxation import StateValues
from openspiel_hsvi.occupancy.from_model.reveal import Revealer
from openspiel_hsvi.occupancy.stage import Envelope, Stage
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, offsets, ranges
from openspiel_hsvi.sequence_form.treeplex import Treeplex

# An exact graph gives up at a node with more outcomes than this, without building its successors.
MAX_OUTCOMES = 2_000_000

_NO_INTS = np.zeros(0, np.int64)
_NO_MAP = Sparse(_NO_INTS, _NO_INTS, np.zeros(0))
_THE_END = Branching(_NO_INTS, (np.zeros(1, np.int64),) * 2, (_NO_MAP,) * 2)


class TooManyClasses(Exception):
    """The search has reached a node with too many classes, in a graph that must stay exact."""


@dataclass(frozen=True, slots=True)
class Step:
    """What a stage's sequences and ports stand for in the model."""

    chance: Chance
    sequences: tuple[Ints, ...]  # for each player, the sequence of each class and choice, or -1
    branching: Branching  # from arrivals to ports

    def follow(
        self, player: int, class_index: int, action: int, observation: int
    ) -> list[tuple[int, int, float]]:
        """Each successor, input and weight to which an action and an observation take a class."""
        mapping = self.branching.maps[player]
        _, ports, weights = self.chance.follow(player, class_index, action, observation, mapping)
        successors, inputs = self.branching.owners(player, ports)
        return list(zip(successors.tolist(), inputs.tolist(), weights.tolist(), strict=True))


class ModelGraph:
    """A model's `StageGraph`. Without a horizon it has a stage for each node, and may be cyclic.

    A node with more than `max_classes` classes is broken up at the expense of the player `exposed`.
    From then on the graph is not `is_exact`, and only that player's bound holds in the true game.
    """

    def __init__(
        self, catalogue: Catalogue, relaxation: StateValues, max_classes: int, exposed: int | None
    ) -> None:
        self._catalogue, self._relaxation, self._exposed = catalogue, relaxation, exposed
        self.revealer = Revealer(catalogue, exposed or 0, max_classes)
        self.game = catalogue.game
        self.scale = self.game.reward_scale or 1.0
        self.is_exact = True
        # This context is entered, with the stage's number, for every attempt to build a stage.
        self.building: Callable[[int], AbstractContextManager] = nullcontext
        # A stage is a node with the steps to go.
        self._keys: list[tuple[int, int | None]] = [(0, self.game.horizon)]
        self._indices = {self._keys[0]: 0}
        self._envelopes: dict[int, Envelope] = {}
        self.built: dict[int, tuple[Stage, Step]] = {}
        self._drafts: dict[tuple[int, bool], tuple[Stage, Step]] = {}

    def bounds_for(self, player: int) -> bool:
        """Whether what the player's cuts guarantee in the graph holds in the true game."""
        return self.is_exact or player == self._exposed

    def envelope(self, index: int) -> Envelope:
        if index not in self._envelopes:
            values = self._relaxation.values(self._keys[index][1])
            self._envelopes[index] = self.envelope_from(index, values)
        return self._envelopes[index]

    def envelope_from(self, index: int, values: Floats) -> Envelope:
        """The stage's envelope if the world states have these values."""
        chance = self._catalogue.chances[self._keys[index][0]]
        return Envelope(chance.num_classes, chance.by_pair(values).scaled(1 / self.scale))

    def forget_envelopes(self) -> None:
        """Drops the envelopes once the states' values are tighter. The cuts so far still hold."""
        self._envelopes.clear()

    def stage(self, index: int) -> Stage:
        if index not in self.built:
            with self.building(index):
                (draft, step), steps = self._draft(index), self._keys[index][1]
            later = None if steps is None else steps - 1
            indices = [self._index((node, later)) for node in draft.successors.tolist()]
            stage = dataclasses.replace(draft, successors=np.array(indices, np.int64))
            self.built[index] = stage, step
        return self.built[index][0]

    def step(self, index: int) -> Step:
        self.stage(index)
        return self.built[index][1]

    def _index(self, key: tuple[int, int | None]) -> int:
        if key not in self._indices:
            self._keys.append(key)
            self._indices[key] = len(self._keys) - 1
        return self._indices[key]

    def _draft(self, index: int) -> tuple[Stage, Step]:
        """The stage with nodes in place of successors, which all but a node's last step share."""
        node, steps = self._keys[index]
        key = node, steps == 1
        if key not in self._drafts:
            chance = self._catalogue.chances[node]
            if steps == 1:
                self._drafts[key] = self._build(chance, _distinct_joints(chance), _THE_END)
            else:
                everything = np.ones(len(self.game.steps(chance.states)[0].rewards), bool)
                self._drafts[key] = self._build(chance, everything, self._following(node))
        return self._drafts[key]

    def _following(self, node: int) -> Branching:
        """The nodes a step later, with those over the limit broken up if that is allowed."""
        if self._exposed is None and self._catalogue.chances[node].num_outcomes > MAX_OUTCOMES:
            raise TooManyClasses
        branching = self._catalogue.following(node)
        if self.revealer.fits(branching.nodes):
            return branching
        if self._exposed is None:
            raise TooManyClasses
        self.is_exact = False
        return self.revealer.within_limit(branching)

    def _build(
        self, chance: Chance, is_offered: NDArray[np.bool_], branching: Branching
    ) -> tuple[Stage, Step]:
        """The stage in which the players have the joint actions `is_offered`."""
        treeplexes, sequences = zip(
            *(_treeplex(chance, p, is_offered) for p in (0, 1)), strict=True
        )
        first, second, rewards = chance.rewards(self._catalogue.budget, is_offered)
        exits = []
        for player, (arrivals, ports, weights) in enumerate(branching.maps):
            moves = chance.moves(player, arrivals)
            exits.append(Sparse(ports, sequences[player][moves], weights).summed())
        stage = Stage(
            treeplexes=treeplexes,
            payoffs=Sparse(sequences[0][first], sequences[1][second], rewards / self.scale),
            successors=branching.nodes,
            scales=np.full(len(branching.nodes), self.game.discount),
            ports=branching.ports,
            exits=tuple(exits),
        )
        return stage, Step(chance, sequences, branching)


def side_of(
    built: Mapping[int, tuple[Stage, Step]], index: int, player: int
) -> tuple[Classes, Layout]:
    """The player's classes and layout at a stage that has been built, for its strategy."""
    stage, step = built[index]
    classes = Classes.of(step.chance, player, step.branching.maps[player])
    return classes, Layout(step.sequences[player], stage.ports[player], stage.successors)


def _treeplex(chance: Chance, player: int, is_offered: NDArray[np.bool_]) -> tuple[Treeplex, Ints]:
    """A state for each class with a choice to make, and the sequence of each class and choice."""
    starts, count = chance.move_starts[player], chance.num_classes[player]
    steps, rows = chance.game.steps(chance.states)
    classes, firsts = np.unique(chance.classes[player], return_index=True)
    counts = np.diff(steps.joint_starts)[rows[firsts]]
    joints = ranges(steps.joint_starts[rows[firsts]], counts)
    moves = np.repeat(starts[classes], counts) + steps.joint_choices[player, joints]
    moves = np.unique(moves[is_offered[joints]])

    owners = starts.searchsorted(moves, side="right") - 1
    num_moves = np.bincount(owners, minlength=count)
    is_chosen = num_moves[owners] > 1
    sequences = np.full(starts[-1], -1)
    sequences[moves] = np.where(is_chosen, count + np.cumsum(is_chosen) - 1, owners)
    parents = np.flatnonzero(num_moves > 1)
    times = np.full(len(parents), player)
    return Treeplex(parents, count + offsets(num_moves[parents]), times), sequences


def _distinct_joints(chance: Chance) -> NDArray[np.bool_]:
    """The joint actions without the choices that pay what an earlier one pays, in every state.

    At the last step nothing else counts, and many actions only gather information or move.
    """
    game = chance.game
    states = np.unique(chance.states)
    steps, rows = game.steps(states)
    is_offered = np.ones(len(steps.rewards), bool)
    for player in (0, 1):
        menus = game.state_menus[player, states]
        for menu in np.unique(menus).tolist():
            menu_rows = rows[menus == menu]
            joints = ranges(steps.joint_starts[menu_rows], np.diff(steps.joint_starts)[menu_rows])
            choices = steps.joint_choices[player, joints]
            seen = set()
            for row in joints[choices.argsort(kind="stable")].reshape(choices.max() + 1, -1):
                rewards = steps.rewards[row].tobytes()
                is_offered[row] &= rewards not in seen
                seen.add(rewards)
    return is_offered


class Countdown:
    """The last steps before a horizon: the stages of `endless`, each with some steps to go.

    This `StageGraph` has no root, and is searched from any stage. With no step to go, a stage pays
    nothing.
    """

    def __init__(self, endless: ModelGraph, values: StateValues, discount: float) -> None:
        self._endless, self._values, self._discount = endless, values, discount
        self.scale = endless.scale
        self.keys = [(0, 0)]  # for each stage, that of `endless` and the steps to go
        self._indices = {self.keys[0]: 0}
        self._envelopes: dict[int, Envelope] = {}

    def index(self, stage: int, steps: int) -> int:
        if (stage, steps) not in self._indices:
            self._indices[stage, steps] = len(self.keys)
            self.keys.append((stage, steps))
        return self._indices[stage, steps]

    def envelope(self, index: int) -> Envelope:
        if index not in self._envelopes:
            stage, steps = self.keys[index]
            self._envelopes[index] = self._endless.envelope_from(stage, self._values.values(steps))
        return self._envelopes[index]

    def stage(self, index: int) -> Stage:
        stage, steps = self._endless.stage(self.keys[index][0]), self.keys[index][1]
        later = np.array([self.index(k, steps - 1) for k in stage.successors.tolist()], np.int64)
        scales = np.full(len(later), self._discount)
        return dataclasses.replace(stage, successors=later, scales=scales)
