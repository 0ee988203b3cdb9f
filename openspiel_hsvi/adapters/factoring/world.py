"""The world states of a factored game, numbered as they are met and stepped on demand."""

import itertools
import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, Menus, spelled
from openspiel_hsvi.adapters.factoring.origins import Origin, retrace
from openspiel_hsvi.adapters.pace import Pace
from openspiel_hsvi.arrays import Floats, Ints, offsets, ranges
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.models.limits import MAX_SET_SIZE, require_set_size
from openspiel_hsvi.models.rules import Expansion, Steps

_LONG = 1000  # moves


class World:
    """`Rules` that grow. State 0 is the opening, and each other is the first met with its key."""

    discount, horizon = 1.0, None
    observation_limits = MAX_SET_SIZE, MAX_SET_SIZE

    def __init__(self, game: FactoredGame, budget: Budget) -> None:
        self.game, self.budget, self._pace = game, budget, Pace(budget)
        declared = game.game.max_game_length()  # In some of OpenSpiel's poker it overflows.
        self.length, self.reward_scale = (declared if declared > 0 else _LONG) + 1, game.scale
        self.numbers: dict[Hashable, int] = {}  # by key
        self.observations: dict[Hashable, int] = {}
        self.origins: list[Origin] = []  # by state
        self.sightings: list[tuple[Origin, int]] = []  # by observation, with who made it
        self.stepped: set[int] = {0}  # here, or before a checkpoint
        self.expansions: dict[int, Expansion] = {}
        self.state_menus, self.num_choices = np.zeros((2, 2, 64), np.int64)
        self._states: list[pyspiel.State] = []
        self._gains: list[float] = []
        self._menus: list[Menus] = []
        self._distinct_menus: dict[tuple[int, ...], int] = {}
        self._last_steps: tuple[Ints | None, Any] = None, None
        self._checks = SpotChecks(game, budget)
        with game.guarded():
            self._checks.check_before_search()
            idle = tuple((action,) for action in OPENING)
            self._add(game.game.new_initial_state(), 0.0, idle, Origin(0, OPENING, ()))

    @property
    def num_states(self) -> int:
        return len(self._menus)

    def first_states(self) -> tuple[Ints, Floats]:
        return np.zeros(1, np.int64), np.ones(1)

    def menu(self, state: int, player: int) -> tuple[int, ...]:
        return self._menus[state][player]

    def return_limits(self, first: int) -> tuple[Floats, Floats]:
        """The least and the most that player 0 can still get, at the states from `first` on."""
        gains = np.array(self._gains[first:])
        return self.game.least - gains, self.game.most - gains

    def history(self, state: int) -> str:
        return spelled(self._states[state])

    def unequal_menus(self, player: int, one: int, other: int) -> InputError:
        return InputError(
            f"{self.game.name}: by the factoring, player {player} cannot tell the histories "
            f"{self.history(one)} and {self.history(other)} apart, but it has different actions "
            "after them. Give it an observation."
        )

    def repeated_state(self, state: int) -> InputError:
        return InputError(
            f"{self.game.name}: the factoring is wrong. The key of the history "
            f"{self.history(state)} comes up again later in the same game. "
            "Add the time to the key."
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

    def admit(self, moves: Sequence[Origin]) -> list[int]:
        """Adds the states of a checkpoint. Returns the number that each has here."""
        game, numbers = self.game, [0]
        with game.guarded():
            for move, state in zip(moves, retrace(game, moves)[1:], strict=True):
                if (key := game.factoring.key(state)) not in self.numbers:
                    origin = move._replace(parent=numbers[move.parent])
                    self.numbers[key] = self._add(
                        state, game.gained(state), game.menus(state), origin
                    )
                numbers.append(self.numbers[key])
        self.stepped.update(numbers)
        return numbers

    def __getstate__(self) -> dict[str, Any]:
        """A policy needs only the numbers."""
        return {name: vars(self)[name] for name in _FOR_POLICIES}

    def _steps(self, states: Ints) -> tuple[Steps, Ints]:
        distinct, rows = np.unique(states, return_inverse=True)
        parts = [self.expansion(state) for state in distinct.tolist()]
        rewards, joints, next_states, probabilities, observations = zip(*parts, strict=True)
        heights, widths = self.num_choices[:, distinct]
        sizes, counts = heights * widths, np.array([len(own) for own in joints])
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
        game, state, before = self.game, self._states[number], self._gains[number]
        key_of, numbers, labels = game.factoring.key, self.numbers, self.observations
        rewards, joints, next_states, probabilities, observations = [], [], [], [], []
        pace, gains = self._pace, self._gains
        first_new = len(gains) if self.reward_scale >= PENALTY_RATIO else sys.maxsize
        for place, joint in enumerate(itertools.product(*self._menus[number])):
            reward = 0.0
            for after, chance, probability, gained, is_end in game.outcomes(state, joint, pace):
                reward += probability * (gained - before)
                if is_end:
                    continue
                later = numbers.get(key := key_of(after))
                if later is None:
                    later = self._add(
                        after, gained, game.menus(after), Origin(number, joint, chance)
                    )
                    numbers[key] = later
                else:
                    self._checks.merged(self._states[later], after)
                    if later >= first_new and abs(gains[later]) > PENALTY_RATIO * (1 + abs(gained)):
                        # A history without the penalty keeps the digits of later rewards.
                        self._states[later], gains[later] = after, gained
                        self.origins[later] = Origin(number, joint, chance)
                if chances is not None:
                    chances.append(chance)
                joints.append(place)
                next_states.append(later)
                probabilities.append(probability)
                if not game.is_markov:
                    for player, label in enumerate(game.seen(state, joint, chance, after)):
                        observations.append(labels.setdefault(label, len(labels)))
                        if len(labels) > len(self.sightings):
                            self.sightings.append((Origin(number, joint, chance), player))
            rewards.append(reward)
        require_set_size(len(labels), "observations")
        return Expansion(
            np.array(rewards).reshape(self.num_choices[:, number]),
            np.array(joints, np.int64),
            np.array(next_states, np.int64),
            np.array(probabilities, np.float64),
            np.array(observations, np.int64).reshape(-1, 2),
        )

    def _add(self, state: pyspiel.State, gained: float, menus: Menus, origin: Origin) -> int:
        number, distinct = len(self._menus), self._distinct_menus
        if number == self.num_choices.shape[1]:
            self.state_menus, self.num_choices = (
                np.hstack([table, table]) for table in (self.state_menus, self.num_choices)
            )
        for player, menu in enumerate(menus):
            self.state_menus[player, number] = distinct.setdefault(menu, len(distinct))
            self.num_choices[player, number] = len(menu)
        self._states.append(state)
        self._gains.append(gained)
        self.origins.append(origin)
        self._menus.append(menus)
        return number


_FOR_POLICIES = (
    "game",
    "numbers",
    "observations",
    "origins",
    "sightings",
    "stepped",
    "state_menus",
    "num_choices",
    "_menus",
)
