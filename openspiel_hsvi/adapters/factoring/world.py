"""The world states of a factored game, as the `Rules` for its stages and its public graph."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, Joint, Menus
from openspiel_hsvi.adapters.factoring.origins import Origin
from openspiel_hsvi.adapters.factoring.stepper import Stepper
from openspiel_hsvi.models.dynamics import Expansion, Steps
from openspiel_hsvi.models.limits import MAX_SET_SIZE, require_set_size
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, offsets, ranges
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

_LONG = 1000  # moves


class World(Stepper):
    """A `Stepper` that also numbers the observations and the menus, and keeps every state."""

    discount, horizon = 1.0, None
    observation_limits = MAX_SET_SIZE, MAX_SET_SIZE

    def __init__(self, game: FactoredGame, budget: Budget) -> None:
        super().__init__(game, budget)
        self.budget = budget
        declared = game.game.max_game_length()  # In some of OpenSpiel's poker it overflows.
        self.length, self.reward_scale = (declared if declared > 0 else _LONG) + 1, game.scale
        self.observations: dict[Hashable, int] = {}
        self.sightings: list[tuple[Origin, int]] = []  # by observation, with who made it
        self.stepped: set[int] = {0}
        self.expansions: dict[int, Expansion] = {}
        self.state_menus, self.num_choices = np.zeros((2, 2, 64), np.int64)
        self._menus: list[Menus] = []
        self._distinct_menus: dict[tuple[int, ...], int] = {}
        self._last_steps: tuple[Ints | None, Any] = None, None
        with game.guarded():
            self._keep(0, game.game.new_initial_state(), 0.0)

    @property
    def num_states(self) -> int:
        return len(self._menus)

    def first_states(self) -> tuple[Ints, Floats]:
        return np.zeros(1, np.int64), np.ones(1)

    def menu(self, state: int, player: int) -> tuple[int, ...]:
        return self._menus[state][player]

    def return_limits(self, first: int) -> tuple[Floats, Floats]:
        """The least and the most that player 0 can still get, at the states from `first` on."""
        gains = np.array([self._gains[state] for state in range(first, self.num_states)])
        return self.game.least - gains, self.game.most - gains

    def unequal_menus(self, player: int, one: int, other: int) -> InputError:
        return InputError(
            f"{self.game.name}: by the factoring, player {player} cannot tell the histories "
            f"{self.history(one)} and {self.history(other)} apart, but it has different actions "
            "after them. Give it an observation."
        )

    def expansion(self, state: int) -> Expansion:
        if state not in self.expansions:
            self.budget.check()
            with self.game.guarded():
                self.expansions[state] = self.expand(state)
            self.stepped.add(state)
        return self.expansions[state]

    def steps(self, states: Ints) -> tuple[Steps, Ints]:
        if self._last_steps[0] is not states:  # Building one stage asks several times.
            self._last_steps = states, self._steps(states)
        return self._last_steps[1]

    def export_stepped(self) -> tuple[Document, Ints]:
        """The states that were stepped, and their numbers there."""
        return self.lineage.export(np.array(list(self.stepped)))

    def __getstate__(self) -> dict[str, Any]:
        """Pickles only the numbers, which is all that a policy needs."""
        return {name: vars(self)[name] for name in _FOR_POLICIES}

    def _steps(self, states: Ints) -> tuple[Steps, Ints]:
        distinct, rows = np.unique(states, return_inverse=True)
        parts = [self.expansion(state) for state in distinct.tolist()]
        rewards, joints, next_states, probabilities, observations = zip(*parts, strict=True)
        heights, widths = self.num_choices[:, distinct]
        sizes, counts = heights * widths, np.array([len(places) for places in joints])
        joint_starts, places = offsets(sizes), ranges(0 * sizes, sizes)
        steps = Steps(
            joint_starts=joint_starts,
            joint_choices=np.array(np.divmod(places, widths.repeat(sizes))),
            rewards=np.concatenate(rewards, axis=None),
            outcome_starts=offsets(counts),
            outcome_joints=np.concatenate(joints) + joint_starts[:-1].repeat(counts),
            next_states=np.concatenate(next_states),
            probabilities=np.concatenate(probabilities),
            observations=np.ascontiguousarray(np.concatenate(observations).T),
        )
        return steps, rows

    def expand(self, number: int, chances: list[tuple[int, ...]] | None = None) -> Expansion:
        """Steps a state, and adds chance's moves in each outcome to `chances`."""
        game, state, labels = self.game, self._states[number], self.observations
        observations: list[int] = []

        def visit(joint: Joint, chance: tuple[int, ...], after: pyspiel.State) -> None:
            if chances is not None:
                chances.append(chance)
            if not game.is_markov:
                for player, label in enumerate(game.seen(state, joint, chance, after)):
                    observations.append(labels.setdefault(label, len(labels)))
                    if len(labels) > len(self.sightings):
                        self.sightings.append((Origin(number, joint, chance), player))

        rewards, joints, next_states, probabilities = self._step(
            number, state, self._gains[number], itertools.product(*self._menus[number]), visit
        )
        require_set_size(len(labels), "observations")
        return Expansion(
            np.array(rewards).reshape(self.num_choices[:, number]),
            np.array(joints, np.int64),
            np.array(next_states, np.int64),
            np.array(probabilities, np.float64),
            np.array(observations, np.int64).reshape(-1, 2),
        )

    def _keep(self, number: int, state: pyspiel.State, gained: float) -> None:
        self._states[number], self._gains[number] = state, gained
        if number < len(self._menus):
            return
        menus = self.game.menus(state) if number else tuple(zip(OPENING))
        distinct = self._distinct_menus
        if number == self.num_choices.shape[1]:
            self.state_menus, self.num_choices = (
                np.hstack([table, table]) for table in (self.state_menus, self.num_choices)
            )
        for player, menu in enumerate(menus):
            self.state_menus[player, number] = distinct.setdefault(menu, len(distinct))
            self.num_choices[player, number] = len(menu)
        self._menus.append(menus)


_FOR_POLICIES = (
    "game",
    "numbers",
    "observations",
    "lineage",
    "sightings",
    "stepped",
    "state_menus",
    "num_choices",
    "_menus",
)
