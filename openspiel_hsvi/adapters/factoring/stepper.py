"""Stepping a factored game: numbering its world states by key, and finding their outcomes."""

import itertools
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import Board
from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.game import FactoredGame, Joint, spelled
from openspiel_hsvi.adapters.factoring.origins import Lineage, Origin, moved
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.models.markov import REWARD
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

_TERMINAL = int(pyspiel.PlayerId.TERMINAL)
_CHANCE = int(pyspiel.PlayerId.CHANCE)

# The places of the joint actions, the targets and the weights, as in a Markov game's `Table`.
Entries = tuple[Any, Sequence[int], Sequence[float]]
# Called with the joint action, the outcomes of chance and the state after them.
Visit = Callable[[Joint, tuple[int, ...], pyspiel.State], None]


class Stepper:
    """The world states met so far. State 0 is the opening, and each other the first with its key.

    `World` and `MarkovWorld` keep what it finds, in the forms that their searches read.
    """

    def __init__(self, game: FactoredGame, budget: Budget) -> None:
        self.game = self._stepped_game = game
        self.numbers: dict[Hashable, int] = {}  # by key
        self.lineage = Lineage()
        self._states: dict[int, pyspiel.State] = {}  # The others are replayed when they are needed.
        self._gains: dict[int, float] = {}  # player 0's return so far
        kind = game.game.get_type()
        self._has_rewards = kind.reward_model == pyspiel.GameType.RewardModel.REWARDS
        self._checks, self._budget = SpotChecks(game, budget), budget
        with game.guarded():
            self._checks.check_before_search()

    def history(self, state: int) -> str:
        return spelled(self._state(state))

    def repeated_state(self, state: int) -> InputError:
        return InputError(
            f"{self.game.name}: the factoring is wrong. The key of the history "
            f"{self.history(state)} comes up again later in the same game. "
            "Add the time to the key."
        )

    def _add(self, parent: int, joint: Joint, chance: tuple[int, ...]) -> int:
        """Numbers a new state."""
        return self.lineage.add(parent, (joint, chance))

    def _keep(self, number: int, state: pyspiel.State, gained: float) -> None:
        """Notes the history that stands for a new state. The same step may find a better one."""
        self._gains[number] = gained

    def _state(self, number: int) -> pyspiel.State:
        moves: list[Any] = []
        while (state := self._states.get(number)) is None and number:
            number, *move = self.lineage[number]
            moves.append(move)
        if state is None:
            state = self._stepped_game.game.new_initial_state()
        for joint, chance in reversed(moves):
            state = moved(state, joint, chance)
        return state

    def _step(
        self,
        number: int,
        state: pyspiel.State,
        before: float,
        joints: Iterable[Joint],
        visit: Visit | None = None,
    ) -> tuple[list[float], list[int], list[int], list[float]]:
        """Steps a state at which player 0 has gained `before`.

        Returns each joint action's expected reward. Then, for the outcomes that do not end the
        game, the places of their joint actions, their states and their probabilities. `visit` is
        called with each of those.
        """
        game, numbers = self._stepped_game, self.numbers
        key_of, is_due, budget = game.factoring.key, self._checks.is_due, self._budget
        gains, first_new = self._gains, len(self.lineage)
        rewards, places, targets, probabilities = [], [], [], []
        for place, joint in enumerate(joints):
            reward = 0.0
            for after, chance, probability, gained, is_end in game.outcomes(state, joint, budget):
                reward += probability * (gained - before)
                if is_end:
                    continue
                if (later := numbers.get(key := key_of(after))) is None:
                    # If the game's code raises here, the state has no number yet.
                    self._keep(len(self.lineage), after, gained)
                    later = numbers[key] = self._add(number, joint, chance)
                else:
                    if is_due():
                        self._checks.compare(self._state(later), after)
                    if later >= first_new and abs(gains[later]) > PENALTY_RATIO * (1 + abs(gained)):
                        # A history without the penalty keeps the digits of later rewards.
                        self.lineage[later] = Origin(number, joint, chance)
                        self._keep(later, after, gained)
                places.append(place)
                targets.append(later)
                probabilities.append(probability)
                if visit is not None:
                    visit(joint, chance, after)
            rewards.append(reward)
        return rewards, places, targets, probabilities

    def _step_at_once(self, number: int, state: pyspiel.State, joints: list[Joint]) -> Entries:
        """A version of `_step` in half the time, for a small move in one of OpenSpiel's own games.

        Stepping is most of the time that a Markov game takes, so little Python runs for an outcome.
        It does not call `_keep`.
        """
        game, factoring = self._stepped_game, self._stepped_game.factoring
        afters, movers, places, weights, chances = _outcomes_at_once(state, joints)
        keys: list[Hashable]
        if isinstance(factoring, Board) and not factoring.is_timed:
            keys = list(map(pyspiel.State.to_string, afters))
        else:
            pairs = zip(afters, movers, strict=True)
            keys = [mover == _TERMINAL or factoring.key(after) for after, mover in pairs]
        targets: list[Any] = list(map(self.numbers.get, keys))
        before = game.gained(state)
        if _TERMINAL in movers:
            for k in itertools.compress(itertools.count(), map(_TERMINAL.__eq__, movers)):
                targets[k], weights[k] = REWARD, weights[k] * (game.payoff(afters[k]) - before)
        if None in targets:
            for k in [k for k, target in enumerate(targets) if target is None]:
                if (later := self.numbers.get(keys[k])) is None:
                    later = self.numbers[keys[k]] = self._add(number, joints[places[k]], chances[k])
                targets[k] = later
        if self._checks.is_due(len(afters)) and targets[k := number % len(afters)] != REWARD:
            self._checks.compare(self._state(targets[k]), afters[k])
        if self._has_rewards:
            places, gains = list(places), [after.player_return(0) for after in afters]
            for k in [k for k, gained in enumerate(gains) if gained != before][::-1]:
                if targets[k] != REWARD:
                    places.insert(k, places[k])
                    targets.insert(k, REWARD)
                    weights.insert(k, weights[k] * (gains[k] - before))
        return places, targets, weights


class _Outcomes(NamedTuple):
    """The decisions and ends after a state, in the order of the joint actions."""

    afters: list[pyspiel.State]
    movers: list[int]
    places: Any  # of the joint actions
    probabilities: list[float]
    chances: Sequence[tuple[int, ...]]


def _outcomes_at_once(state: pyspiel.State, joints: list[Joint]) -> _Outcomes:
    """All the outcomes, by loops in C where possible. It checks nothing, nor any limit."""
    kind, count = pyspiel.State, len(joints)
    if state.is_simultaneous_node():
        afters = list(map(kind.clone, itertools.repeat(state, count)))
        deque(map(kind.apply_actions, afters, joints), 0)
    else:
        afters = list(map(state.child, map(max, joints)))
    movers = list(map(kind.current_player, afters))
    if _CHANCE not in movers:
        return _Outcomes(afters, movers, np.arange(count), [1.0] * count, [()] * count)
    rows: list[Any] = [(after, place, 1.0, ()) for place, after in enumerate(afters)]
    while _CHANCE in movers:
        earlier, rows = rows, []
        for mover, row in zip(movers, earlier, strict=True):
            if mover != _CHANCE:
                rows.append(row)
                continue
            after, place, reach, chance = row
            for action, share in after.chance_outcomes():
                if share > 0:
                    rows.append((after.child(action), place, reach * share, (*chance, action)))
        reached, places, probabilities, chances = zip(*rows, strict=True)
        movers = list(map(kind.current_player, reached))
    return _Outcomes(list(reached), movers, places, list(probabilities), chances)
