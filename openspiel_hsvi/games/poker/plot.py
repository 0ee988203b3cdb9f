"""A poker range's strategy on the grid of starting hands."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import pyspiel
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from openspiel_hsvi.adapters.loading.load import GameLike, load_solvable
from openspiel_hsvi.adapters.quiet import first_line
from openspiel_hsvi.games.poker.deck import RANKS, Deck, deck_of, mask_of
from openspiel_hsvi.games.poker.history import Spot, card_name, dealt_state, spot_after
from openspiel_hsvi.games.poker.holdem_rules import CALL, FOLD
from openspiel_hsvi.plots.figures import figure_path, finish, panels, style
from openspiel_hsvi.policies.users.asking import row_of
from openspiel_hsvi.policies.users.reading import PolicyLike
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError, shortened

_MAX_ACTIONS = 12
_PASSIVE_COLOURS = {FOLD: "#8FCBEE", CALL: "#5FC2A2"}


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
        game: A game from `holdem`, or `universal_poker` for two players with two hole cards, as a
            `pyspiel.Game` or a game string. A deck of fewer ranks has a smaller grid.
        policy: An OpenSpiel policy, in Python or C++; a `TensorPolicy`; a `Mixture`; a dict from
            information-state strings to `{action: probability}`; or a pair of any of these.
        history: What has happened since the hole cards were dealt, as a list or as a string of
            words. An action is its number, or "fold", "check", "call", "bet", "raise", "half-pot"
            or "all-in". Among several sizes, name the chips as in "bet 750" and "raise to 2000", or
            the share of the pot as in "bet 0.75" and "75%". The board's cards are named, as in "Kh"
            or "Kh7d2c", but for those that the game starts with.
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
            f"{shortened(name)} has no grid of hands. Pass a game from holdem, or universal_poker "
            "with numHoleCards=2 and valid cards and ranges, or use plot_strategy for a small game."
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
            f"{_MAX_ACTIONS} at most. Choose fewer sizes, or a bettingAbstraction such as fcpa."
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
    cards = " ".join(card_name(deck, card) for card in spot.board)
    head = f"player {spot.player}, {f'board {cards}, ' if cards else ''}pot {spot.pot:,}"
    return "\n".join([head, *textwrap.wrap(f"after {', '.join(spot.line)}" * bool(spot.line), 70)])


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
        state, reach = dealt_state(game, deck, *hands), weights[hand] / heaviest
        for move in spot.moves:
            if reach > 0 and state.current_player() == player:
                reach *= _chances(policy, state)[state.legal_actions().index(move)]
            state.apply_action(move)
        if reach > 0:
            masses[hand] = reach * _chances(policy, state)
    return masses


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
