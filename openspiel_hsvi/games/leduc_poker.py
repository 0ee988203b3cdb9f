"""Leduc poker, played once or repeatedly: its factorings."""

from collections.abc import Hashable
from functools import partial

import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import BuiltIn
from openspiel_hsvi.adapters.factoring.protocol import Move
from openspiel_hsvi.adapters.hooks import Hooks, Parameters, bad_parameter


class LeducPoker(BuiltIn):
    """The factoring whose world state is the cards, the money, and this round's bets."""

    def key(self, state: pyspiel.State) -> Hashable:
        bets = state.round1() if state.round() == 1 else state.round2()
        cards = state.private_card(0), state.private_card(1), state.public_card()
        return cards, tuple(state.money()), tuple(bets)

    def public(self, move: Move) -> Hashable:
        return move.actions, move.after.public_card()

    def private(self, move: Move, player: int) -> Hashable:
        return move.after.private_card(player)


class RepeatedLeduc(BuiltIn):
    """The factoring in which all cards are shown after each hand, and the next starts afresh."""

    has_running_returns = True

    def key(self, state: pyspiel.State) -> Hashable:
        """The state's last lines, which between two hands say which is over and who continues."""
        return str(state).rpartition("\n\n")[2]

    def public(self, move: Move) -> Hashable:
        if len(move.chance) == 2:
            return move.actions
        is_over = str(move.after).endswith("player 0 to continue.\n")
        return str(move.after) if is_over else (move.actions, move.chance)

    def private(self, move: Move, player: int) -> Hashable:
        return move.chance[player] if len(move.chance) == 2 else None


def _factoring(kind: type[BuiltIn], game: pyspiel.Game) -> BuiltIn | None:
    # With action_mapping the opponent's action is not what a player sees of it.
    return None if game.get_parameters().get("action_mapping") else kind()


def _require_parameters(parameters: Parameters) -> None:
    if not 0 <= parameters.get("starting_player", 0) < (players := parameters["players"]):
        raise bad_parameter(parameters, "starting_player", f"It must be from 0 to {players - 1}")


HOOKS = {
    "leduc_poker": Hooks(
        least_sizes={"players": 2},
        require_parameters=_require_parameters,
        factoring=partial(_factoring, LeducPoker),
    ),
    "repeated_leduc_poker": Hooks(factoring=partial(_factoring, RepeatedLeduc)),
}
