"""A spot of `universal_poker`: a public history, and how the acting player's range plays there."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.quiet import first_line
from openspiel_hsvi.games.poker.deck import RANKS, SUITS, Deck
from openspiel_hsvi.policies.users.asking import row_of
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError, shortened

FOLD, CALL = 0, 1


@dataclass(frozen=True)
class Spot:
    """A decision, without the hole cards."""

    player: int
    moves: tuple[int, ...]  # the actions and the board's cards, since the hole cards were dealt
    dealt: tuple[int, ...]  # the cards among them
    line: tuple[str, ...]  # the actions in words
    pot: int
    labels: dict[int, str]  # each legal action in words
    sizes: dict[int, int]  # the chips that each adds


def card_name(deck: Deck, card: int) -> str:
    return RANKS[card // deck.num_suits] + SUITS[card % deck.num_suits]


def spot_after(game: pyspiel.Game, deck: Deck, history: str | Sequence[int | str]) -> Spot:
    """Plays the history with hole cards that it does not need, since they change no bet."""
    steps = _steps(history)
    cards = {card_name(deck, card): card for card in deck.free_cards}
    named = {cards[step] for step in steps if step in cards}
    spare = [card for card in deck.free_cards if card not in named]
    if len(spare) < 4:
        raise InputError("the history leaves no cards for the players. Name fewer for the board.")
    state = _dealt(game, deck, spare[:2], spare[2:4])
    moves, dealt, line, settled = list[int](), list[int](), list[str](), _settled(state)
    for step in steps:
        place = f"{step!r} cannot come {_after(steps[: len(moves)])}"
        if state.is_terminal():
            raise InputError(f"{place}, where the hand is over. End the history at a decision.")
        if state.is_chance_node():
            if step not in cards or cards[step] in dealt:
                raise InputError(
                    f"{place}, where a card is dealt. Name one that is not on the board yet, "
                    f"such as {card_name(deck, spare[-1])!r}."
                )
            dealt.append(move := cards[step])
            settled = _settled(state)
        else:
            move = _action(state, step, place)
            line.append(_label(state, move, settled))
        moves.append(move)
        state.apply_action(move)
    if state.is_terminal():
        raise InputError(f"the hand is over {_after(steps)}. End the history at a decision.")
    if state.is_chance_node():
        raise InputError(
            f"a card is dealt {_after(steps)}. Add one to the history, such as "
            f"{card_name(deck, spare[-1])!r}."
        )
    player, spent, actions = state.current_player(), _spent(state), state.legal_actions()
    labels = {action: _label(state, action, settled) for action in actions}
    sizes = {action: _spent(state.child(action))[player] - spent[player] for action in actions}
    return Spot(player, tuple(moves), tuple(dealt), tuple(line), sum(spent), labels, sizes)


def range_at(game: pyspiel.Game, deck: Deck, policy: Any, spot: Spot) -> Floats:
    """(hands, legal actions) A hand's weight, times the chance of its own actions up to each.

    The heaviest hand of the player's range has the weight 1.
    """
    player, possible = spot.player, deck.possible(spot.dealt)
    policy, weights = _seat(policy, player), deck.weights[player]
    heaviest = weights.max()
    opposing = np.flatnonzero(possible[1 - player])
    masses = np.zeros((len(weights), len(spot.labels)))
    for hand in np.flatnonzero(possible[player]).tolist():
        # A solver's policy knows only the deals that can happen.
        other = opposing[(deck.masks[opposing] & deck.masks[hand] == 0).argmax()]
        hands = deck.hands[[other, hand] if player else [hand, other]].tolist()
        state, reach = _dealt(game, deck, *hands), weights[hand] / heaviest
        for move in spot.moves:
            if reach > 0 and state.current_player() == player:
                reach *= _chances(policy, state)[state.legal_actions().index(move)]
            state.apply_action(move)
        if reach > 0:
            masses[hand] = reach * _chances(policy, state)
    return masses


def _steps(history: Any) -> list[Any]:
    """The steps of a history. Each is an action's number, an action's name or one card."""
    steps: list[Any] = []
    if not isinstance(history, Sequence | np.ndarray):
        raise InputError(
            f"a history cannot be of type {type(history).__name__}. Pass actions and cards in a "
            "list or a string, such as 'check check Kh bet'."
        )
    for step in history.split() if isinstance(history, str) else history:
        if isinstance(step, numbers.Integral) and not isinstance(step, bool):
            steps.append(int(step))
        elif not isinstance(step, str):
            raise InputError(f"a history cannot hold {step!r}. Give actions and cards.")
        elif re.fullmatch(f"([{RANKS}][{SUITS}])+", step):
            steps += re.findall("..", step)
        else:
            steps.append(int(step) if step.isdecimal() else step)
    return steps


def _after(steps: list[Any]) -> str:
    return f"after {' '.join(map(str, steps))!r}" if steps else "at the start"


def _action(state: pyspiel.State, step: int | str, place: str) -> int:
    names = {_name(state, action): action for action in state.legal_actions()}
    choices = shortened(", ".join(f"{name} ({action})" for name, action in names.items()))
    if isinstance(step, int):
        action = step if step in names.values() else None
    else:
        word = re.sub("[-_ ]", "", step.lower()).replace("raise", "bet")
        is_check = word == "check" and _owed(state) <= 0
        action = names.get("call" if is_check else word)
    if action is None:
        raise InputError(
            f"{place}, where player {state.current_player()} acts. Choose from {choices}."
        )
    return action


def _name(state: pyspiel.State, action: int) -> str:
    return state.action_to_string(action).rpartition("=")[2].lower()


def _label(state: pyspiel.State, action: int, settled: int) -> str:
    """A bet's amount is all that the player then has put in during this round."""
    if action == FOLD:
        return "fold"
    player, before, after = state.current_player(), _spent(state), _spent(state.child(action))
    if action == CALL:
        return f"call {after[player] - before[player]:,}" if _owed(state) > 0 else "check"
    verb = "raise to" if max(before) > settled else "bet"
    return f"{'all-in' if _name(state, action) == 'allin' else verb} {after[player] - settled:,}"


def _spent(state: pyspiel.State) -> list[int]:
    return [int(chips) for chips in re.findall(r"P\d: (\d+)", str(state).rpartition("Spent")[2])]


def _owed(state: pyspiel.State) -> int:
    spent, player = _spent(state), state.current_player()
    return spent[1 - player] - spent[player]


def _settled(state: pyspiel.State) -> int:
    """What each player has put in before a round. Unequal blinds count as bets of that round."""
    first, second = _spent(state)
    return first if first == second else 0


def _dealt(game: pyspiel.Game, deck: Deck, first: list[int], second: list[int]) -> pyspiel.State:
    state = game.new_initial_state()
    for outcome in deck.outcomes(first, second):
        state.apply_action(outcome)
    return state


def _seat(policy: Any, player: int) -> Any:
    if isinstance(policy, tuple | list) and len(policy) == 2:
        return _seat(policy[player], player)
    if not (isinstance(policy, Mapping) or hasattr(policy, "action_probabilities")):
        raise InputError(
            f"a {type(policy).__name__} is no policy. Pass an OpenSpiel policy, such as "
            "result.policy or TensorPolicy(game, function), or a pair with one for each seat."
        )
    return policy


def _chances(policy: Any, state: pyspiel.State) -> Floats:
    """The policy's distribution over the legal actions."""
    try:
        row = row_of(policy, state, state.current_player())
    except (LookupError, pyspiel.SpielError) as error:
        raise InputError(
            f"the policy has no answer for {state.information_state_string()!r}: "
            f"{first_line(error)}. Pass a policy of this game."
        ) from error
    return np.array(list(row.values()))
