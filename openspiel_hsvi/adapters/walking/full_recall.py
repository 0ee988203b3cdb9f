"""A wrapper game on which OpenSpiel's own tools work, whatever the strings of the game within."""

from typing import Any

import pyspiel

from openspiel_hsvi.adapters.hooks import utility_range
from openspiel_hsvi.adapters.information import Information, Position, choose_information
from openspiel_hsvi.adapters.loading.load import GameLike, load_measurable
from openspiel_hsvi.adapters.loading.reloading import portable


def with_full_recall(game: GameLike) -> pyspiel.Game:
    """The turn-based form of a game, with information-state strings that forget nothing.

    Use it where the game's own strings are missing or forgetful. OpenSpiel's CFR, LP and
    exploitability run on it, and the policy from solving `game` answers for its states.

    Args:
        game: A `pyspiel.Game`, a game string, the path of a game file, a payoff matrix or a model.

    Returns:
        A sequential `pyspiel.Game` that pays at the end. It has no tensors.

    Raises:
        InputError: The game is refused.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> hsvi.with_full_recall("matrix_rps").get_type().dynamics.name
        'SEQUENTIAL'
    """
    loaded, name = load_measurable(game)
    return FullRecallGame(loaded, choose_information(loaded, name, restore_recall=True))


def original_of(game: pyspiel.Game) -> pyspiel.Game:
    """The game within a full-recall form, or else the game itself."""
    return game.original if isinstance(game, FullRecallGame) else game


def turn_prefix(player: int) -> str:
    """What OpenSpiel's turn-based form puts before the string of the player to move."""
    return f"Current player: {player}\n"


class FullRecallGame(pyspiel.Game):
    """A game in turn-based form, whose strings are `turn_prefix` and a key of `information`."""

    def __init__(self, game: pyspiel.Game, information: Information) -> None:
        inner, kinds = game.get_type(), pyspiel.GameType
        count = game.num_players()
        turns = count if inner.dynamics == kinds.Dynamics.SIMULTANEOUS else 1
        game_type = pyspiel.GameType(
            short_name=f"full_recall_{inner.short_name}",
            long_name=f"{inner.long_name} with full recall",
            dynamics=kinds.Dynamics.SEQUENTIAL,
            chance_mode=inner.chance_mode,
            information=inner.information
            if turns == 1
            else kinds.Information.IMPERFECT_INFORMATION,
            utility=inner.utility,
            reward_model=kinds.RewardModel.TERMINAL,
            max_num_players=count,
            min_num_players=count,
            provides_information_state_string=True,
            provides_information_state_tensor=False,
            provides_observation_string=False,
            provides_observation_tensor=False,
        )
        least, most = utility_range(game)
        game_info = pyspiel.GameInfo(
            num_distinct_actions=game.num_distinct_actions(),
            max_chance_outcomes=game.max_chance_outcomes(),
            num_players=count,
            min_utility=least,
            max_utility=most,
            utility_sum=game.utility_sum(),
            max_game_length=min(turns * game.max_game_length(), 2**31 - 1),
        )
        super().__init__(game_type, game_info, {})
        self._arguments = game, information
        self._initial = Position.initial(game, information)

    @property
    def original(self) -> pyspiel.Game:
        return self._arguments[0]

    def new_initial_state(self) -> "FullRecallState":
        return FullRecallState(self, self._initial)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "_Observer":
        return _Observer()

    def __reduce__(self) -> tuple:
        game, information = self._arguments
        return FullRecallGame, (portable(game), information)


class FullRecallState(pyspiel.State):
    """A state of a `FullRecallGame`."""

    def __init__(self, game: FullRecallGame, position: Position) -> None:
        super().__init__(game)
        self.position = position

    def current_player(self) -> int:
        return self.position.player

    def is_terminal(self) -> bool:
        return self.position.state.is_terminal()

    def _legal_actions(self, player: int) -> list[int]:
        return self.position.legal_actions()

    def chance_outcomes(self) -> list[tuple[int, float]]:
        # OpenSpiel's Python CFR fails on an outcome of probability zero.
        return [outcome for outcome in self.position.state.chance_outcomes() if outcome[1] > 0]

    def _apply_action(self, action: int) -> None:
        self.position = self.position.child(action)

    def _action_to_string(self, player: int, action: int) -> str:
        return self.position.state.action_to_string(player, action)

    def returns(self) -> list[float]:
        return self.position.state.returns() if self.is_terminal() else [0.0] * self.num_players()

    def __str__(self) -> str:
        return f"{self.position.state}\nHistory: {self.history_str()}"


class _Observer:
    """An observer that has strings and no tensor."""

    def __init__(self) -> None:
        self.tensor = None
        self.dict: dict[str, Any] = {}

    def set_from(self, state: FullRecallState, player: int) -> None:
        """There is no tensor to fill."""

    def string_from(self, state: FullRecallState, player: int) -> str:
        return turn_prefix(state.position.player) + state.position.key(player)
