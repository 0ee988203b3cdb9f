"""Games that hide nothing, and whose printed state is a `Board`'s key."""

import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import Board, Clock
from openspiel_hsvi.adapters.hooks import Hooks, Parameters, bad_parameter


class PigClock(Clock):
    """The clock of Pig, in which either player's move is a step."""

    def elapsed(self, state: pyspiel.State) -> int:
        return sum(move.player >= 0 for move in state.full_history())


class SumoClock(Clock):
    """The clock of Oshi-Zumo. At a cut-off, who has pushed the wrestler past the middle wins."""

    def payoff(self, string: str) -> float:
        left, _, right = string.split()[-1].partition("W")
        return float((len(left) > len(right)) - (len(left) < len(right)))


def _untimed(game: pyspiel.Game) -> Board:
    return Board(is_timed=False)


def _laser_tag(game: pyspiel.Game) -> Board | None:
    parameters = game.get_parameters()
    # With a negative horizon the game goes on until the first tag, perhaps for ever.
    is_covered = parameters["fully_obs"] and parameters["horizon"] >= 0
    return Board(True, Clock(parameters["horizon"])) if is_covered else None


def _markov_soccer(game: pyspiel.Game) -> Board:
    # Placing the ball takes a step, and a goal in the last one does not count.
    return Board(True, Clock(game.get_parameters()["horizon"], spare=2))


def _oshi_zumo(game: pyspiel.Game) -> Board:
    parameters = game.get_parameters()
    # Where every bid costs a coin, the coins run out before a later horizon comes.
    if parameters["min_bid"] >= 1 and parameters["horizon"] >= parameters["coins"]:
        return Board(is_timed=False)
    clock = Clock if parameters["alesia"] else SumoClock
    return Board(True, clock(parameters["horizon"]))


def _require_field(parameters: Parameters) -> None:
    if parameters["size"] < 0:
        raise bad_parameter(parameters, "size", "It must be at least 0")


def _pig(game: pyspiel.Game) -> Board:
    return Board(True, PigClock(game.get_parameters()["horizon"]))


HOOKS = {
    "connect_four": Hooks(least_sizes={"rows": 1, "columns": 1}, factoring=_untimed),
    "laser_tag": Hooks(factoring=_laser_tag),
    "markov_soccer": Hooks(factoring=_markov_soccer),
    "nim": Hooks(factoring=_untimed),
    "oshi_zumo": Hooks(require_parameters=_require_field, factoring=_oshi_zumo),
    "pig": Hooks(least_sizes={"diceoutcomes": 1}, factoring=_pig),
    "tic_tac_toe": Hooks(factoring=_untimed),
}
