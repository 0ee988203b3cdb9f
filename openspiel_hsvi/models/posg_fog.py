"""POSGs as factored-observation games, and the reverse (Kovařík et al., 2019, section 2)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.fog import FOG, JointAction, Transition
from openspiel_hsvi.models.limits import require_entries
from openspiel_hsvi.models.names import labels, observation_labels
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.runtime.arrays import ranges
from openspiel_hsvi.runtime.errors import InputError


class TimedState(NamedTuple):
    """A POSG's state at a step. At step 0 the state is None: the first transition draws it."""

    state: Any
    step: int


class DynamicsFOG(FOG):
    """The FOG of a game that ends. The discount is folded into its rewards."""

    def __init__(self, game: Dynamics) -> None:
        if game.length is None:
            raise InputError("a FOG has no discount, so the game must end. Give a horizon.")
        self._game = game
        self._states = {state: number for number, state in enumerate(game.states)}

    def initial_state(self) -> TimedState:
        return TimedState(None, 0)

    def legal_actions(self, state: TimedState, player: int) -> Sequence[Any]:
        if state.step == self._game.length:
            return []
        menu = self._game.menu(self._origins(state)[0][0], player)
        return [self._game.actions[player][action] for action in menu]

    def transitions(self, state: TimedState, actions: JointAction) -> Sequence[Transition]:
        game = self._game
        if not all(actions[player] in self.legal_actions(state, player) for player in (0, 1)):
            raise InputError(
                f"{actions} is not legal at {state}. Choose from joint_actions(state)."
            )
        numbers = [game.actions[player].index(actions[player]) for player in (0, 1)]
        steps = []
        for origin, chance in self._origins(state):
            for outcome in game.outcomes(game.joint_action(origin, *numbers)):
                first, second = (game.observations[p][outcome.observations[p]] for p in (0, 1))
                steps.append(
                    Transition(
                        TimedState(game.states[outcome.state], state.step + 1),
                        chance * outcome.probability,
                        game.discount**state.step * outcome.reward,
                        first.public,
                        (first.private, second.private),
                    )
                )
        return steps

    def _origins(self, state: TimedState) -> list[tuple[int, float]]:
        if state.step > 0:
            return [(self._states[state.state], 1.0)]
        start = self._game.start
        return [(origin, float(start[origin])) for origin in np.flatnonzero(start).tolist()]


def posg_of(game: Dynamics) -> POSG:
    """The POSG with the same value over the game's horizon.

    A POSG's observations cannot depend on the state that was left, so each of its states is a world
    state with the observations that came with it. An illegal action does what the first legal one
    does. A terminal state absorbs, pays nothing, and repeats its observations.
    """
    arrivals = np.vstack([game.next_states, game.outcome_observations]).T
    firsts = np.flatnonzero(game.start)
    entries = np.column_stack([firsts, np.zeros((len(firsts), 2), np.int64)])
    triples, numbers = np.unique(np.vstack([arrivals, entries]), axis=0, return_inverse=True)
    size, counts = len(triples), [max(len(actions), 1) for actions in game.actions]
    require_entries(size * counts[0] * counts[1], "pairs of a state and a joint action")

    states, *actions = np.indices((size, *counts)).reshape(3, -1)
    worlds = triples[states, 0]
    choices = np.zeros((len(game.menus), max(counts)), np.int64)
    for row, menu in zip(choices, game.menus, strict=True):
        row[list(menu)] = range(len(menu))
    first, second = (choices[game.state_menus[p, worlds], actions[p]] for p in (0, 1))
    goes_on = game.num_choices[0, worlds] > 0
    joints = (game.joint_starts[worlds] + first * game.num_choices[1, worlds] + second)[goes_on]

    lengths = np.diff(game.starts)[joints]
    require_entries(int(lengths.sum()), "transitions")
    outcomes = ranges(game.starts[joints], lengths)
    rows = np.concatenate([np.repeat(np.flatnonzero(goes_on), lengths), np.flatnonzero(~goes_on)])
    transitions = sparse.coo_array(
        (
            np.concatenate([game.probabilities[outcomes], np.ones(len(rows) - len(outcomes))]),
            (
                *(axis[rows] for axis in (states, *actions)),
                np.concatenate([numbers[outcomes], states[~goes_on]]),
            ),
        ),
        (size, *counts, size),
    )
    seen = [observation_labels(game, player) or ("None",) for player in (0, 1)]
    observations = sparse.coo_array(
        (np.ones(len(states)), (*actions, states, *triples[states, 1:].T)),
        (*counts, size, *map(len, seen)),
    )
    rewards, start = np.zeros(len(states)), np.zeros(size)
    rewards[goes_on], start[numbers[len(arrivals) :]] = game.rewards[joints], game.start[firsts]
    return POSG(
        transitions,
        observations,
        rewards.reshape(size, *counts),
        start,
        game.discount,
        state_names=labels(game.states[world] for world in triples[:, 0].tolist()),
        action_names=[labels(names) or ("None",) for names in game.actions],
        observation_names=seen,
    )
