"""From a history of hold'em in words to the decision that it leads to."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.games.poker.deck import RANKS, SUITS, Deck
from openspiel_hsvi.games.poker.holdem_game import HoldemGame, HoldemState
from openspiel_hsvi.games.poker.holdem_rules import ALL_IN, CALL, FOLD, in_chips
from openspiel_hsvi.games.poker.notation import CARD_NAMES, cards_in, plain, share_in
from openspiel_hsvi.runtime.errors import InputError, shortened

_SHARES = {"halfpot": 0.5, "pot": 1.0}
_WORDS = re.compile(r"(?i)(?:all in|half pot)\b|(bet|raise)( to)? (\.?\d[^ ,;]*|pot)|[^ ,;]+")


@dataclass(frozen=True)
class Spot:
    """A decision, without the hole cards."""

    player: int
    moves: tuple[int, ...]  # the actions and the board's cards, since the hole cards were dealt
    dealt: tuple[int, ...]  # the cards among them
    board: tuple[int, ...]  # all its cards
    line: tuple[str, ...]  # the actions in words
    pot: int
    labels: dict[int, str]  # each legal action in words
    sizes: dict[int, int]  # the chips that each adds


def card_name(deck: Deck, card: int) -> str:
    return RANKS[card // deck.num_suits] + SUITS[card % deck.num_suits]


def spot_after(game: pyspiel.Game, deck: Deck, history: str | Sequence[int | str]) -> Spot:
    """The spot after a history, played with any hole cards, since those change no bet."""
    steps = _steps(game, history)
    cards = {card_name(deck, card): card for card in deck.free_cards}
    named = {cards[step] for step in steps if step in cards}
    spare, possible = [c for c in deck.free_cards if c not in named], deck.possible(list(named))
    if not possible.any():
        raise InputError(
            "the history leaves no cards for the players. Name fewer for the board, or some that "
            "the ranges leave."
        )
    first = possible[0].argmax()
    second = (possible[1] & (deck.masks & deck.masks[first] == 0)).argmax()
    state = dealt_state(game, deck, *deck.hands[[first, second]].tolist())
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
            move = _action(state, step, place, settled)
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
    board = *(game.board if isinstance(game, HoldemGame) else deck.board[::-1]), *dealt
    return Spot(player, tuple(moves), tuple(dealt), board, tuple(line), _pot(state), labels, sizes)


def _steps(game: pyspiel.Game, history: Any) -> list[Any]:
    """The steps of a history. Each is an action's number, an action's name or one card."""
    steps: list[Any] = []
    if not isinstance(history, Sequence | np.ndarray):
        raise InputError(
            f"a history cannot be of type {type(history).__name__}. Pass actions and cards in a "
            "list or a string, such as 'check check Kh bet'."
        )
    for step in _words(game, history) if isinstance(history, str) else history:
        if isinstance(step, numbers.Integral) and not isinstance(step, bool):
            steps.append(int(step))
        elif not isinstance(step, str):
            raise InputError(f"a history cannot hold {step!r}. Give actions and cards.")
        elif cards := cards_in(step):
            steps += [CARD_NAMES[card] for card in cards]
        else:
            steps.append(int(step) if re.fullmatch(r"\d{1,18}", step) else step)
    return steps


def _words(game: pyspiel.Game, history: str) -> list[str]:
    """The words of a history, where a bet and its size are one."""
    words = []
    for found in _WORDS.finditer(" ".join(plain(history).split())):
        _, to, size = found.groups("")
        # In `universal_poker` a bet needs no size, so a small number after it is the next action.
        is_action = re.fullmatch(r"\d{1,9}", size) and int(size) < game.num_distinct_actions()
        is_apart = cards_in(size) or (is_action and not to and not isinstance(game, HoldemGame))
        words += found[0].split() if is_apart else [found[0]]
    return words


def _after(steps: list[Any]) -> str:
    return f"after {' '.join(map(str, steps))!r}" if steps else "at the start"


def _action(state: pyspiel.State, step: int | str, place: str, settled: int) -> int:
    legal = state.legal_actions()
    meant = _meant(state, step, settled) if isinstance(step, str) else [step] * (step in legal)
    if len(meant) == 1:
        return meant[0]
    labels = (f"{_label(state, action, settled)} ({action})" for action in meant or legal)
    choices = shortened(", ".join(labels))
    if meant:
        raise InputError(
            f"{place} without its size: it may be {choices}. Add the chips as in "
            f"{_label(state, meant[0], settled)!r}, or the share of the pot as in 'bet 75%'."
        )
    raise InputError(f"{place}, where player {state.current_player()} acts. Choose from {choices}.")


def _meant(state: pyspiel.State, step: str, settled: int) -> list[int]:
    """The legal actions that the words may stand for."""
    legal, owed = state.legal_actions(), _owed(state)
    word = re.sub("^raise(to)?", "bet", re.sub("[-_ ](?![.0-9])| ", "", step.lower()))
    if word == "call" or (word == "check" and owed <= 0):
        return [CALL]
    if named := [action for action in legal if _name(state, action) == word]:
        return named
    player, called = state.current_player(), max(_spent(state))
    added = {a: _spent(state.child(a))[player] - called for a in legal if a > CALL}
    all_in = [action for action in added if _name(state, action) == "allin"]
    if word == "bet":
        return [action for action in added if action not in all_in] or all_in
    size = word.removeprefix("bet").removeprefix("allin") or word
    if by_chips := [action for action in added if str(called + added[action] - settled) == size]:
        return by_chips[-1:]
    if (share := _SHARES.get(size) or share_in(size)) is None or share == ALL_IN:
        return all_in if share else []
    chips = in_chips(share, _pot(state) + owed, max(added.values(), default=0) + 1)
    # A whole number that is too large is more likely to be wrong chips than so many pots.
    capped = [action for action in all_in if added[action] < chips and not size.isdecimal()]
    return [action for action in added if added[action] == chips][-1:] or capped


def _name(state: pyspiel.State, action: int) -> str:
    return state.action_to_string(action).rpartition("=")[2].lower().replace("-", "")


def _label(state: pyspiel.State, action: int, settled: int) -> str:
    """An action in words. A bet's amount is all that the player then has put in this round."""
    if action == FOLD:
        return "fold"
    player, before, after = state.current_player(), _spent(state), _spent(state.child(action))
    if action == CALL:
        return f"call {after[player] - before[player]:,}" if _owed(state) > 0 else "check"
    verb = "raise to" if max(before) > settled else "bet"
    return f"{'all-in' if _name(state, action) == 'allin' else verb} {after[player] - settled:,}"


def _pot(state: pyspiel.State) -> int:
    first = state.get_game().betting.pot if isinstance(state, HoldemState) else 0
    return first + sum(_spent(state))


def _spent(state: pyspiel.State) -> list[int]:
    if isinstance(state, HoldemState):
        return list(state.play.spent)
    return [int(chips) for chips in re.findall(r"P\d: (\d+)", str(state).rpartition("Spent")[2])]


def _owed(state: pyspiel.State) -> int:
    spent, player = _spent(state), state.current_player()
    return spent[1 - player] - spent[player]


def _settled(state: pyspiel.State) -> int:
    """What each player has put in before a round. Unequal blinds count as bets of that round."""
    first, second = _spent(state)
    return first if first == second else 0


def dealt_state(
    game: pyspiel.Game, deck: Deck, first: list[int], second: list[int]
) -> pyspiel.State:
    state = game.new_initial_state()
    for outcome in deck.outcomes(first, second):
        state.apply_action(outcome)
    return state
