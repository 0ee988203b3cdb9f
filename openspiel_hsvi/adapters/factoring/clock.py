"""Games whose rules go by the time only in that a `horizon` cuts them off.

Such a game is stepped in a twin without a horizon, where a state's string stands for all its times.
"""

import pyspiel

_NEVER = 2**30


class Clock:
    """The time of a game in which each joint action is a step, and a cut-off adds no payoff."""

    def __init__(self, horizon: int, spare: int = 0) -> None:
        """`spare` is how many of the horizon's steps have no move that can change the payoff."""
        self.steps, self._spare = horizon - spare, spare

    def elapsed(self, state: pyspiel.State) -> int:
        """The steps before a decision: the joint actions, each of which has a move of player 0."""
        # `move_number` counts other moves than OpenSpiel's header says, so it may change.
        return sum(move.player == 0 for move in state.full_history())

    def payoff(self, string: str) -> float:
        """What player 0 still gets, if no step is left at a state with the string."""
        return 0.0

    def with_steps(self, game: pyspiel.Game, steps: int = _NEVER) -> pyspiel.Game:
        parameters = game.get_parameters() | {"horizon": steps + self._spare}
        return pyspiel.load_game(game.get_type().short_name, parameters)
