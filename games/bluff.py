"""A one-card bluffing game, written for OpenSpiel in Python. Copy it to start your own.

Both players put in 1. Player 0 draws a card that only it sees, high or low, and checks or bets.
After a check the card is shown. After a bet player 1 folds or calls. A high card wins for player 0,
and a low card for player 1.

With a bet of b the value is b / (b + 2): player 0 bets every high card, and that share of the low.

    openspiel-hsvi solve games/bluff.py --check
"""

from typing import Any

import pyspiel

LOW, HIGH = 0, 1
PASS, BET = 0, 1  # For player 1 these are fold and call.

GAME_TYPE = pyspiel.GameType(
    short_name="bluff",
    long_name="One-card bluff",
    dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
    chance_mode=pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC,
    information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
    utility=pyspiel.GameType.Utility.ZERO_SUM,
    reward_model=pyspiel.GameType.RewardModel.TERMINAL,
    max_num_players=2,
    min_num_players=2,
    provides_information_state_string=True,
    provides_information_state_tensor=False,
    provides_observation_string=False,
    provides_observation_tensor=False,
    parameter_specification={"bet": 1.0},
)


class BluffGame(pyspiel.Game):
    def __init__(self, params: dict[str, Any] | None = None) -> None:
        params = GAME_TYPE.parameter_specification | (params or {})
        stake = 1 + params["bet"]
        info = pyspiel.GameInfo(
            num_distinct_actions=2,
            max_chance_outcomes=2,
            num_players=2,
            min_utility=-stake,
            max_utility=stake,
            utility_sum=0.0,
            max_game_length=2,
        )
        super().__init__(GAME_TYPE, info, params)

    def new_initial_state(self) -> "BluffState":
        return BluffState(self)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "BluffObserver":
        return BluffObserver()


class BluffState(pyspiel.State):
    def __init__(self, game: BluffGame) -> None:
        super().__init__(game)
        self.bet = game.get_parameters()["bet"]
        self.moves: list[int] = []  # The card, then the players' actions.

    def is_terminal(self) -> bool:
        return len(self.moves) == 3 or self.moves[1:] == [PASS]

    def current_player(self) -> int:
        if self.is_terminal():
            return pyspiel.PlayerId.TERMINAL
        return len(self.moves) - 1 if self.moves else pyspiel.PlayerId.CHANCE

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return [(LOW, 0.5), (HIGH, 0.5)]

    def _legal_actions(self, player: int) -> list[int]:
        return [PASS, BET]

    def _apply_action(self, action: int) -> None:
        self.moves.append(action)

    def _action_to_string(self, player: int, action: int) -> str:
        return {0: ("check", "bet"), 1: ("fold", "call")}.get(player, ("low", "high"))[action]

    def returns(self) -> list[float]:
        if not self.is_terminal():
            return [0.0, 0.0]
        card, *actions = self.moves
        stake = 1 + self.bet if actions == [BET, BET] else 1.0
        payoff = stake if card == HIGH or actions == [BET, PASS] else -stake
        return [payoff, -payoff]

    def __str__(self) -> str:
        return str(self.moves)


class BluffObserver:
    """Says what a player knows. Two states with one string are the same to that player."""

    def __init__(self) -> None:
        self.tensor = None
        self.dict: dict[str, Any] = {}

    def set_from(self, state: BluffState, player: int) -> None:
        """The game has no tensors."""

    def string_from(self, state: BluffState, player: int) -> str:
        card = ("low", "high")[state.moves[0]] if player == 0 and state.moves else "hidden"
        return f"card {card}, actions {state.moves[1:]}"


pyspiel.register_game(GAME_TYPE, BluffGame)
