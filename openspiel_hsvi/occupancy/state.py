"""Occupancy states with their histories spelt out, as Delage et al. define them."""

import copy
import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.models.fog import FOG
from openspiel_hsvi.models.kinds import is_cost
from openspiel_hsvi.models.limits import require_entries
from openspiel_hsvi.models.names import NamedHistory, named, numbered
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.models.tabulation import tabulate, with_end
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError, require_choice

# The probabilities of the actions after each history. None plays uniformly.
DecisionRule = (
    Mapping[NamedHistory, Mapping[Any, float]]
    | Callable[[NamedHistory], Mapping[Any, float]]
    | None
)

_Behaviour = dict[PrivateHistory, dict[int, float]]


class OccupancyState:
    """The distribution over the players' pairs of histories at one step, given their past play.

    A new one is the start of the game, and `transition` leads to the others. A history is a tuple
    of the player's steps, by the model's names: (action, observation) in a POSG, and (action,
    private observation, public observation) in a FOG. Histories of probability zero are left out.
    So are those after which a FOG has ended, and the probabilities then sum to less than 1.

    Args:
        model: A `POSG` or a `FOG`.
        horizon: The number of steps of the game. None sets no limit.
        discount: A discount in place of the model's own, which for a FOG is 1.

    Raises:
        InputError: The model is of another kind, or the horizon or the discount is refused.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> start = hsvi.OccupancyState(hsvi.to_posg("hsvi_adversarial_tiger"), horizon=3)
        >>> state = start.transition(lambda history: {"listen": 1.0}, None)
        >>> state.step, [round(chance, 2) for chance in state.marginal(0).values()]
        (1, [0.5, 0.5])
    """

    def __init__(
        self, model: POSG | FOG, horizon: int | None = None, discount: float | None = None
    ) -> None:
        if not isinstance(model, POSG | FOG):
            raise InputError(
                f"a model cannot be of type {type(model).__name__}. "
                "Pass a POSG or a FOG, or make one with to_posg or to_fog."
            )
        self._game, self._sign = tabulate(model, horizon, discount), -1 if is_cost(model) else 1
        self._step = 0
        # A probability is a product of this term and each player's own reach.
        self._chance: dict[tuple[PrivateHistory, PrivateHistory, int], float] = {
            ((), (), state): chance
            for state, chance in enumerate(self._game.start.tolist())
            if chance > 0 and self._game.menu(state, 0)
        }
        self._reach: list[dict[PrivateHistory, float]] = [{(): 1.0}, {(): 1.0}]

    @property
    def step(self) -> int:
        """The number of steps that have been played."""
        return self._step

    def probabilities(self) -> dict[tuple[NamedHistory, NamedHistory], float]:
        """The joint distribution of the players' histories.

        Returns:
            A dict from (player 0's history, player 1's history) to its probability.
        """
        sums: dict[tuple[NamedHistory, NamedHistory], float] = defaultdict(float)
        for histories, _, probability in self._entries():
            first, second = (named(self._game, p, histories[p]) for p in (0, 1))
            sums[first, second] += probability
        return dict(sums)

    def marginal(self, player: int) -> dict[NamedHistory, float]:
        """The distribution of one player's histories.

        Args:
            player: 0 or 1.

        Returns:
            A dict from each of the player's histories to its probability.
        """
        require_choice("player", player, (0, 1))
        sums: dict[NamedHistory, float] = defaultdict(float)
        for pair, probability in self.probabilities().items():
            sums[pair[player]] += probability
        return dict(sums)

    def conditional(self, player: int) -> dict[NamedHistory, dict[NamedHistory, float]]:
        """The distribution of the opponent's history, given each of a player's own.

        Args:
            player: 0 or 1.

        Returns:
            A dict of dicts, in which `[own][opposing]` is the probability of the opponent's history
            `opposing`, given the player's history `own`.
        """
        marginal = self.marginal(player)
        rows: dict[NamedHistory, dict[NamedHistory, float]] = {own: {} for own in marginal}
        for pair, probability in self.probabilities().items():
            rows[pair[player]][pair[1 - player]] = probability / marginal[pair[player]]
        return rows

    def belief(self, first: NamedHistory, second: NamedHistory) -> dict[Any, float]:
        """The distribution of the world state, given both players' histories.

        Args:
            first: Player 0's history.
            second: Player 1's history.

        Returns:
            A dict from each world state that is possible to its probability.

        Raises:
            InputError: The two histories do not occur together.
        """
        pair = numbered(self._game, 0, first), numbered(self._game, 1, second)
        weights = {
            self._game.states[s]: w for (*own, s), w in self._chance.items() if (*own,) == pair
        }
        if not weights:
            raise InputError("the histories do not occur together. Take a key of probabilities().")
        total = sum(weights.values())
        return {state: weight / total for state, weight in weights.items()}

    def expected_reward(self, first: DecisionRule, second: DecisionRule) -> float:
        """The expected reward of this step, under a decision rule for each player.

        Args:
            first: Player 0's decision rule: a function or a mapping from each of its histories to
                `{action: probability}`, or None for uniform play.
            second: Player 1's decision rule, in the same form.

        Returns:
            Player 0's reward, or in a model of costs its cost. It is not discounted.

        Raises:
            InputError: A rule gives no distribution over legal actions, or the horizon is reached.
        """
        rules, total = self._behaviours(first, second), 0.0
        for histories, state, probability in self._entries():
            for a, x in rules[0][histories[0]].items():
                for b, y in rules[1][histories[1]].items():
                    reward = self._game.rewards[self._game.joint_action(state, a, b)]
                    total += probability * x * y * float(reward)
        return self._sign * total

    def transition(self, first: DecisionRule, second: DecisionRule) -> "OccupancyState":
        """The occupancy state after this step, under a decision rule for each player.

        Args:
            first: Player 0's decision rule: a function or a mapping from each of its histories to
                `{action: probability}`, or None for uniform play.
            second: Player 1's decision rule, in the same form.

        Returns:
            A new `OccupancyState`. This one does not change.

        Raises:
            InputError: A rule gives no distribution over legal actions, or the horizon is reached.
        """
        game, rules = self._game, self._behaviours(first, second)
        later = copy.copy(self)
        later._step, later._chance, later._reach = self._step + 1, defaultdict(float), [{}, {}]
        for (one, other, state), chance in self._chance.items():
            for a, x in rules[0][one].items():
                for b, y in rules[1][other].items():
                    for outcome in game.outcomes(game.joint_action(state, a, b)):
                        if later._step == game.horizon or game.menu(outcome.state, 0):
                            u, v = (
                                (*one, (a, outcome.observations[0])),
                                (*other, (b, outcome.observations[1])),
                            )
                            later._chance[u, v, outcome.state] += chance * outcome.probability
                            later._reach[0][u] = self._reach[0][one] * x
                            later._reach[1][v] = self._reach[1][other] * y
            require_entries(10 * len(later._chance), "numbers in the occupancy state")
        return later

    def __repr__(self) -> str:
        counts = " and ".join(f"{len(reach):,}" for reach in self._reach)
        return f"<OccupancyState at step {self._step}: {counts} histories>"

    def _entries(self) -> Iterator[tuple[tuple[PrivateHistory, ...], int, float]]:
        for (first, second, state), chance in self._chance.items():
            if probability := chance * self._reach[0][first] * self._reach[1][second]:
                yield (first, second), state, probability

    def _behaviours(self, *rules: DecisionRule) -> list[_Behaviour]:
        if self._step == self._game.horizon:
            raise InputError(f"the game has ended, at step {self._step}. Give it a longer horizon.")
        behaviours: list[_Behaviour] = [{}, {}]
        for first, second, state in self._chance:
            for player, history in enumerate((first, second)):
                if history not in behaviours[player]:
                    behaviours[player][history] = self._row(rules[player], player, history, state)
        return behaviours

    def _row(
        self, rule: DecisionRule, player: int, history: PrivateHistory, state: int
    ) -> dict[int, float]:
        """The actions that the rule plays, with their probabilities."""
        legal = {self._game.actions[player][a]: a for a in self._game.menu(state, player)}
        if rule is None:
            return dict.fromkeys(legal.values(), 1 / len(legal))
        key = named(self._game, player, history)
        row = rule(key) if callable(rule) else rule.get(key) if isinstance(rule, Mapping) else None
        if not (
            isinstance(row, Mapping)
            and row.keys() <= legal.keys()
            and all(isinstance(p, numbers.Real) and not p < 0 for p in row.values())
            and math.isclose(sum(row.values()), 1, abs_tol=1e-9)
        ):
            raise InputError(
                f"player {player}'s rule gives {row!r} after the history {key!r}. "
                f"It must give a mapping from some of {list(legal)} to probabilities that sum to 1."
            )
        return {legal[action]: float(chance) for action, chance in row.items() if chance > 0}


def factors(state: OccupancyState) -> tuple[Dynamics, list[dict[PrivateHistory, float]]]:
    """The game, which fixes the chance term, and each player's reach of its histories."""
    return state._game, state._reach


def world_states(state: OccupancyState) -> Floats:
    """The probability of each of the game's states."""
    probabilities = np.zeros(state._game.num_states)
    for _, world, probability in state._entries():
        probabilities[world] += probability
    return probabilities


def require_occupancy(state: object, solved: Dynamics) -> None:
    """Raises `InputError` unless `state` is an occupancy state of the solved game."""
    game = state._game if isinstance(state, OccupancyState) else None
    if game is None or with_end(game).fingerprint != solved.fingerprint:
        raise InputError(
            "that is no occupancy state of the solved game, with its horizon and discount. "
            "Start from the solver's initial_occupancy()."
        )
