"""A pair of strategies as an OpenSpiel policy."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python import policy as policy_lib
from open_spiel.python.bots.policy import PolicyBot

from openspiel_hsvi.adapters.information import moves_of
from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.adapters.walking.walker import first_states
from openspiel_hsvi.models.dynamics import Observation, PrivateHistory
from openspiel_hsvi.models.names import menu_after, numbered
from openspiel_hsvi.policies.beliefs import (
    BeliefLike,
    BeliefValue,
    belief_value,
    checked_belief,
    checked_step,
    require_pomdp,
    require_within_horizon,
    updated,
)
from openspiel_hsvi.policies.strategy import (
    ActionRow,
    BeliefStrategy,
    SolvedProblem,
    Strategy,
    Uniform,
    behaviour,
    normalised_edges,
    row_at,
)
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, require_choice, shortened

# The format of `pyspiel.TabularPolicy`: every legal action with its probability, by string.
RowsByKey = dict[str, ActionRow]

# What a table takes for a row, for each number of its masks and tensors, and for each legal action.
_BYTES_PER_ROW, _BYTES_PER_NUMBER, _BYTES_PER_PAIR = 400, 42, 140


class CertifiedPolicy(policy_lib.Policy):
    """Both players' strategies as an OpenSpiel policy, as they were when taken from the solver.

    The policy answers for the states of the solved game, of its turn-based form, and of its
    `with_full_recall` form. It pickles if the game does. Solvers and `load_policy` make these
    objects; users need not.

    Attributes:
        game: The solved game, as a `pyspiel.Game`.
        player_ids: The players for whom it answers, which are all of the game's.

    Example:
        Player 1 holds the king in Kuhn poker, and calls a bet.

        >>> import openspiel_hsvi as hsvi
        >>> policy = hsvi.solve("kuhn_poker").policy
        >>> state = policy.game.new_initial_state().child(0).child(2).child(1)
        >>> round(policy.action_probabilities(state)[1], 2)
        1.0
    """

    def __init__(
        self,
        problem: SolvedProblem | Callable[[], SolvedProblem],
        strategies: Sequence[Strategy] | None = None,
    ) -> None:
        """Without strategies, play is uniform. A function opens the problem at its first use."""
        self._strategies = tuple(strategies or (Uniform(0), Uniform(1)))
        super().__init__(None, list(range(len(self._strategies))))
        del self.game  # OpenSpiel's constructor has set it, which would hide the property.
        self._source = problem

    @cached_property
    def game(self) -> pyspiel.Game:
        """The solved game, as a `pyspiel.Game`."""
        return self._problem.game

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """A player's distribution over its actions at a state.

        Args:
            state: A state of the solved game, or of its turn-based or full-recall form.
            player_id: By default, the player to move. A simultaneous node needs it.

        Returns:
            A dict from each legal action to its probability. For a player who has no move it is
            `{0: 1.0}`, as in OpenSpiel.

        Raises:
            InputError: The state is of another game, or no player is named and no one player moves.
        """
        player = player_asked(state, player_id)
        legal_actions = [] if state.is_terminal() else state.legal_actions(player)
        if not legal_actions:
            return {0: 1.0}  # OpenSpiel's convention for a player who is not to move
        with (strategy := self._strategies[player]).guarded():
            row = strategy.row(state)
        if [action for action, _ in row] != legal_actions:
            raise InputError(
                f"the history {state.history()} of {shortened(str(state.get_game()))} is not in "
                "the game that this policy solves. Ask it about states of "
                f"{self._problem.name}, as it was solved."
            )
        return answer_of(row)

    def decision(self, player: int, history: Sequence[Sequence[Any]]) -> dict[Any, float]:
        """A player's distribution over its actions after its own history in a model.

        Args:
            player: 0 or 1.
            history: The player's (action, observation) at each step, by the model's own names. In a
                FOG a step is (action, private observation, public observation). Player 1 of a
                one-sided game observes (player 0's action, player 0's observation, new state), and
                if the start is uncertain its history opens with the step (None, first state). If
                the fully observed variables of a `.pomdpx` file start at random, the agent's
                history opens with the step (None, their values).

        Returns:
            A dict from the name of each legal action to its probability.

        Raises:
            InputError: The game is no model, or the player never acts after that history.
        """
        require_choice("player", player, (0, 1))
        if not isinstance(self.game, ModelGame):
            raise InputError(f"{self._problem.name} is no model. Use action_probabilities.")
        game = self.game.dynamics
        if player == 0 and game.has_opening and Observation(None) in game.observations[0]:
            history = [(None, None), *history]
        numbers = numbered(game, player, history)
        menu = menu_after(game, player, numbers)
        with self._strategies[player].guarded():
            chances = self._behaviour(player, numbers, len(menu))
        return {game.actions[player][a]: p for a, p in zip(menu, chances, strict=True)}

    def at_belief(self, belief: BeliefLike, step: int = 0) -> BeliefValue:
        """Bounds on a POMDP's value from any belief, and the best action that is known there.

        The bounds hold everywhere, and are tight where the search has been. A policy file holds
        only the strategy, so a loaded policy has looser ones, above all on the optimistic side.

        Args:
            belief: A probability for each state, in the order of `state_names`, or a dict from some
                states' names to their probabilities. Fully observed variables must be certain.
            step: The number of steps that have been made, which matters only with a horizon.

        Returns:
            A `BeliefValue`, in rewards or costs that are discounted from this step.

        Raises:
            InputError: The game is no POMDP, `hsvi` did not search its beliefs, `belief` is no
                distribution over its states, or `step` is not before the horizon.
        """
        game = require_pomdp(self.game, self._problem.name)
        masses, step = checked_belief(game, belief), checked_step(game, step)
        if getattr(self._problem, "horizon", None) is None:
            require_within_horizon(game, masses, step)
        agent, bounds = self._strategies[0].in_model(game.dynamics), None
        if isinstance(agent, BeliefStrategy):
            with self._strategies[0].guarded():
                bounds = agent.action_bounds(game.dynamics, masses, step)
        if bounds is None:
            raise InputError(
                "this policy does not come from a search on beliefs. Solve with the method hsvi "
                "and the default lp_solver, and with limits that let it start."
            )
        return belief_value(game, bounds, getattr(self._problem, "is_cost", False))

    def belief_after(
        self, history: Sequence[Sequence[Any]], belief: BeliefLike | None = None
    ) -> Floats:
        """The belief of a POMDP's agent after some steps, by Bayes' rule.

        Args:
            history: The (action, observation) of each step, by name, as `decision` takes them.
            belief: The belief before those steps, as `at_belief` takes it. By default, the start.

        Returns:
            An array with the probability of each state.

        Raises:
            InputError: The game is no POMDP, `belief` is no distribution over its states, or the
                steps cannot occur.
        """
        return updated(require_pomdp(self.game, self._problem.name), belief, history)

    def bot(self, player: int, seed: int | None = None) -> pyspiel.Bot:
        """An OpenSpiel bot that plays one seat by this policy.

        Args:
            player: The bot's seat, counted from 0.
            seed: The seed of its random choices, or None for fresh randomness.

        Returns:
            A `pyspiel.Bot`, whose `step(state)` samples an action.
        """
        require_choice("player", player, self.player_ids)
        return PolicyBot(player, np.random.default_rng(seed), self)

    @property
    def turn_based_game(self) -> pyspiel.Game:
        """The game whose strings key the tables, and on which all of OpenSpiel's tools work.

        That is the solved game if it is sequential and its strings tell all information states
        apart; a game with the strings of OpenSpiel's turn-based form if it is simultaneous; and
        `with_full_recall(game)` if its strings are missing, forgetful, or otherwise shared.
        """
        return self._problem.walker.turn_based_game

    def to_tabular(self, states: Any = None) -> policy_lib.TabularPolicy:
        """The policy as an editable table, for OpenSpiel's Python tools.

        Args:
            states: The states of `turn_based_game` that get a row, as a dict like that of
                OpenSpiel's `get_all_states`. By default, all.

        Returns:
            A `TabularPolicy` of `turn_based_game`. It answers for the game's other forms too.

        Raises:
            InputError: The game has no end, or its tree or the table is too large. The memory
                limit is the one that it was solved with.
        """
        walker = self._problem.walker
        with walker.limited() as budget:
            game, points = walker.turn_based(budget)
            count = len(states or points)
            row_bytes = _BYTES_PER_ROW + _BYTES_PER_NUMBER * _numbers_per_row(game)
            budget.reserve(count * row_bytes, f"its table has {count:,} rows", 0.0)
            states = states or first_states(game, budget)
            budget.reserve(count * row_bytes, f"its table has {count:,} rows", 0.0)
            tabular = CertifiedTable(self._problem, states)
        tabular.action_probability_array[:] = 0
        for key, index in tabular.state_lookup.items():
            for action, probability in self._row(points[key]):
                tabular.action_probability_array[index, action] = probability
        return tabular

    def to_pyspiel(self) -> pyspiel.TabularPolicy:
        """The policy as a table, for OpenSpiel's C++ tools.

        Returns:
            A `pyspiel.TabularPolicy` of `turn_based_game`.

        Raises:
            InputError: The game has no end, or its tree or the table is too large. The memory
                limit is the one that it was solved with.
        """
        with self._problem.walker.limited() as budget:
            points = self._problem.walker.turn_based(budget)[1]
            num_bytes = _BYTES_PER_PAIR * len(self._problem.walker.tree.actions)
            num_bytes += sum(_BYTES_PER_ROW + 2 * len(key) for key in points)
            budget.reserve(num_bytes, f"its table has {len(points):,} rows", 0.0)
        return pyspiel.TabularPolicy({key: self._row(point) for key, point in points.items()})

    def __getstate__(self) -> dict[str, Any]:
        return _without_game(self) | {"_source": self._problem}

    @cached_property
    def _problem(self) -> SolvedProblem:
        return self._source() if callable(self._source) else self._source

    def _behaviour(self, player: int, history: PrivateHistory, num_choices: int) -> list[float]:
        if (strategy := self._strategies[player].in_model(self.game.dynamics)) is not None:
            return behaviour(strategy, history, num_choices).tolist()
        if num_choices == 1:  # The tree has no point for an idle player.
            return [1.0]
        point = self._problem.walker.tree.points[player][self.game.information_key(player, history)]
        return [chance for _, chance in self._row(point)]

    def _row(self, point: int) -> ActionRow:
        chances = self._edge_chances  # First, since it may walk the tree again.
        return row_at(self._problem.walker.tree, chances, point)

    @cached_property
    def _edge_chances(self) -> Floats:
        """All players' probabilities on the edges of the walked tree."""
        walker = self._problem.walker
        found = [own for part in self._strategies if (own := part.edge_chances(walker)) is not None]
        if len(found) < len(self._strategies):
            return self._asked_at_each_point()
        movers = walker.tree.players[walker.tree.edge_points()]
        return np.select([movers == player for player in self.player_ids], found, found[-1])

    def _asked_at_each_point(self) -> Floats:
        rows = {}

        def ask(state: pyspiel.State, player: int, key: str) -> None:
            rows[player, key] = [chance for _, chance in self._strategies[player].row(state)]

        tree = self._problem.walker.walk(Budget(), ask)
        weights = np.zeros(len(tree.actions))
        for player, points in enumerate(tree.points):
            for key, point in points.items():
                weights[tree.starts[point] : tree.starts[point + 1]] = rows[player, key]
        return normalised_edges(tree, weights)


def player_asked(state: pyspiel.State, player_id: int | None) -> int:
    player = state.current_player() if player_id is None else player_id
    if player not in range(count := state.num_players()) and not state.is_terminal():
        players = " and ".join(f"player {seat}" for seat in range(count))
        raise InputError(
            f"a policy gives the moves of {players}. "
            "Pass player_id at a simultaneous node, and use chance_outcomes() at a chance node."
        )
    return player


def answer_of(row: ActionRow) -> dict[int, float]:
    """A row as `action_probabilities` returns it."""
    return {_TrueZero(): 1.0} if len(row) == 1 and row[0][0] == 0 else dict(row)


def _numbers_per_row(game: pyspiel.Game) -> int:
    """Beside a mask of the actions, OpenSpiel's `TabularPolicy` keeps a tensor if there is one."""
    kind, count = game.get_type(), game.num_distinct_actions()
    if kind.provides_information_state_tensor:
        return count + game.information_state_tensor_size()
    return count + (game.observation_tensor_size() if kind.provides_observation_tensor else 0)


def _without_game(policy: policy_lib.Policy) -> dict[str, Any]:
    """The attributes to pickle. The game is left to the problem's walker, which knows how."""
    return {name: value for name, value in vars(policy).items() if name != "game"}


def origin_of(policy: policy_lib.Policy) -> SolvedProblem | None:
    """The problem that a solver's policy came from; None for any other policy."""
    return policy._problem if isinstance(policy, CertifiedPolicy | CertifiedTable) else None


def strategies_of(policy: CertifiedPolicy) -> tuple[Strategy, ...]:
    """Each player's strategy. That is no attribute, since it is no part of the public interface."""
    return policy._strategies


class _TrueZero(int):
    """Action 0. OpenSpiel's `PolicyBot` makes an invalid move unless some action is truthy."""

    def __bool__(self) -> bool:
        return True


class CertifiedTable(policy_lib.TabularPolicy):
    """A table of the turn-based form that finds its row for a state in any form."""

    def __init__(self, problem: SolvedProblem, states: Any) -> None:
        self._problem = problem
        super().__init__(problem.walker.turn_based_game, states=states)
        self._keys = {point: key for key, point in problem.walker.turn_based_points.items()}

    def __getstate__(self) -> dict[str, Any]:
        # OpenSpiel's states pickle by their game's string too, so they go as their histories.
        return _without_game(self) | {"states": [moves_of(state) for state in self.states]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, game=state["_problem"].walker.turn_based_game)
        self.states = [self.game.new_initial_state() for _ in state["states"]]
        for replayed, moves in zip(self.states, state["states"], strict=True):
            for action in moves:
                replayed.apply_action(action)

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        player = state.current_player() if player_id is None else player_id
        legal_actions = [] if state.is_terminal() else state.legal_actions(player)
        if not legal_actions:
            return {0: 1.0}
        point = self._problem.walker.point(state, player)
        if point is None:
            raise KeyError(state.history_str())
        row = self.policy_for_key(self._keys[point])
        return {action: row[action] for action in legal_actions}
