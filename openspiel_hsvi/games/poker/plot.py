"""A poker range's strategy on the grid of starting hands."""

import numbers
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pyspiel
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from openspiel_hsvi.adapters.loading.load import GameLike, load_solvable
from openspiel_hsvi.adapters.quiet import first_line
from openspiel_hsvi.games.poker.deck import RANKS, SUITS, Deck, deck_of, mask_of
from openspiel_hsvi.plots.figures import figure_path, finish, panels, style
from openspiel_hsvi.policies.users.asking import row_of
from openspiel_hsvi.policies.users.reading import PolicyLike
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError, shortened

FOLD, CALL = 0, 1
_MAX_ACTIONS = 12
_PASSIVE_COLOURS = {FOLD: "#8FCBEE", CALL: "#5FC2A2"}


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


@style()
def plot_range(
    game: GameLike,
    policy: PolicyLike,
    history: str | Sequence[int | str] = (),
    path: str | os.PathLike | None = None,
) -> Figure:
    """A figure of the acting player's strategy in hold'em, on the 13 by 13 grid of hands.

    Pairs lie on the diagonal, suited hands above it and offsuit hands below. Each pair of hole
    cards counts with its weight in the range, times the probability of the player's own earlier
    actions. The opponent's range and actions do not weigh in.

    A cell is split from left to right by the actions' shares. Its height is the mean weight of its
    hole cards that the board leaves, where the heaviest of the range has the weight 1. The legend
    gives each action's chips and its share of the whole range.

    Args:
        game: `universal_poker` for two players with two hole cards, as a `pyspiel.Game` or a game
            string. A deck of fewer ranks has a smaller grid.
        policy: An OpenSpiel policy, in Python or C++; a `TensorPolicy`; a `Mixture`; a dict from
            information-state strings to `{action: probability}`; or a pair of any of these.
        history: What has happened since the hole cards were dealt, as a list or as a string of
            words. An action is its number, or "fold", "check", "call", "bet", "raise", "half-pot"
            or "all-in". The board's cards are named, as in "Kh" or "Kh7d2c", but for those in the
            game's `boardCards`.
        path: A `.png`, `.pdf` or `.svg` file to write the figure to. None writes nothing.

    Returns:
        The matplotlib `Figure`.

    Raises:
        InputError: The game is another, the history is illegal or ends at no decision, no hand
            gets there, the policy is none for this game or plays over 12 actions there, or the
            file cannot be written.

    Example:
        >>> import pyspiel
        >>> import openspiel_hsvi as hsvi
        >>> game = pyspiel.hunl_game_string("fcpa")
        >>> figure = hsvi.plot_range(game, pyspiel.UniformPolicy(), "call check Kh7d2c")
        >>> print(figure.axes[0].get_title())
        player 0, board Kh 7d 2c, pot 200
        after call 50, check
    """
    loaded, name = load_solvable(game)
    if (deck := deck_of(loaded)) is None or deck.num_hole_cards != 2:
        raise InputError(
            f"{shortened(name)} has no grid of hands. Pass universal_poker with numHoleCards=2 "
            "and valid cards and ranges, or use plot_strategy for a small game."
        )
    if path is not None:
        figure_path(path)
    spot = spot_after(loaded, deck, history)
    masses = range_at(loaded, deck, policy, spot)
    if not masses.any():
        raise InputError(
            f"no hand of player {spot.player}'s range gets to this history under the policy. "
            "Choose actions that it plays, and cards that the ranges leave."
        )
    by_action = dict(zip(spot.labels, masses.T, strict=True))
    if len(by_action) > _MAX_ACTIONS:
        by_action = {action: mass for action, mass in by_action.items() if mass.any()}
    if len(by_action) > _MAX_ACTIONS:
        raise InputError(
            f"the policy plays {len(by_action):,} actions there, and the grid shows "
            f"{_MAX_ACTIONS} at most. Choose a bettingAbstraction such as fcpa."
        )

    side = 1.2 + 0.42 * max(deck.num_ranks, 8)
    figure, (axes,) = panels(1, 1, side, side + 0.25)
    # The largest bet is on the left and the fold on the right, as in poker software.
    actions = sorted(by_action, key=lambda a: (a > CALL, spot.sizes[a], a), reverse=True)
    cells = np.array([_cell_means(deck, spot, by_action[action]) for action in actions])
    heights = cells.sum(axis=0)
    rows, columns = np.nonzero(heights)
    lefts, heights = columns.astype(np.float64), heights[rows, columns]
    for action, mass, colour in zip(actions, cells, _colours(actions), strict=True):
        widths = mass[rows, columns] / heights
        label = f"{spot.labels[action]}: {by_action[action].sum() / masses.sum():.1%}"
        axes.bar(lefts, -heights, widths, rows + 1, align="edge", color=colour, label=label)
        lefts = lefts + widths
    _draw_grid(axes, deck.num_ranks, cells.any(axis=0))
    axes.set_title(_title(deck, spot))
    figure.legend(loc="outside lower center", ncols=min(len(actions), 4))
    return finish(figure, path)


def _cell_means(deck: Deck, spot: Spot, masses: Floats) -> Floats:
    """(rows, columns) The mean over a cell's hands that the board leaves, or 0 without any."""
    ranks, suits = np.divmod(deck.hands, deck.num_suits)
    low, high = (deck.num_ranks - 1 - ranks).T
    cells = np.where(suits[:, 0] == suits[:, 1], (high, low), (low, high))
    sums, counts = np.zeros((2, deck.num_ranks, deck.num_ranks))
    np.add.at(sums, tuple(cells), masses)
    np.add.at(counts, tuple(cells), deck.masks & mask_of(spot.dealt) == 0)
    return sums / np.maximum(counts, 1)


def _colours(actions: list[int]) -> list[Any]:
    """The colour of each action. A larger bet is darker."""
    num_bets = sum(action > CALL for action in actions)
    shades = np.linspace(0.72, 0.32, num_bets)
    passive = [_PASSIVE_COLOURS[action] for action in actions[num_bets:]]
    return [*map(matplotlib.colormaps["YlOrRd"], shades), *passive]


def _draw_grid(axes: Axes, size: int, is_held: Any) -> None:
    ranks = RANKS[:size][::-1]
    for row, column in np.ndindex(size, size):
        kind = "" if row == column else "s" if row < column else "o"
        name = ranks[min(row, column)] + ranks[max(row, column)] + kind
        colour = "black" if is_held[row, column] else "0.75"
        axes.text(column + 0.5, row + 0.5, name, ha="center", va="center", color=colour, size=8)
    for draw in axes.hlines, axes.vlines:
        draw(range(size + 1), 0, size, color="0.55", linewidth=0.5, clip_on=False)
    axes.set(xlim=(0, size), ylim=(size, 0))
    axes.set_axis_off()


def _title(deck: Deck, spot: Spot) -> str:
    cards = " ".join(card_name(deck, card) for card in (*deck.board[::-1], *spot.dealt))
    head = f"player {spot.player}, {f'board {cards}, ' if cards else ''}pot {spot.pot:,}"
    return "\n".join([head, *textwrap.wrap(f"after {', '.join(spot.line)}" * bool(spot.line), 70)])


def card_name(deck: Deck, card: int) -> str:
    return RANKS[card // deck.num_suits] + SUITS[card % deck.num_suits]


def spot_after(game: pyspiel.Game, deck: Deck, history: str | Sequence[int | str]) -> Spot:
    """The spot after a history, played with spare hole cards, since those change no bet."""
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
    """An action in words. A bet's amount is all that the player then has put in this round."""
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
