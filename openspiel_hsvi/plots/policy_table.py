"""A small game's policy as a table."""

import os
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from openspiel_hsvi.adapters.game_types import GAMBIT_GAME
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.evaluation.conversions import converted, spec_for
from openspiel_hsvi.plots.figures import finish, panels, plain, style
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.reading import PolicyLike, read_policy
from openspiel_hsvi.runtime.errors import InputError

_MAX_ROWS = 60


@style()
def plot_strategy(
    game: GameLike, policy: PolicyLike, path: str | os.PathLike | None = None
) -> Figure:
    """A figure of a small game's policy, as a table of probabilities for each player.

    A table has a row for each information state and a column for each action.

    Args:
        game: A `pyspiel.Game`, a game string, the path of a game file, a payoff matrix or a model.
        policy: An OpenSpiel policy, in Python or C++, or a dict from information-state strings to
            `{action: probability}`. A solver's policy brings its horizon and discount.
        path: A `.png`, `.pdf` or `.svg` file to write the figure to. None writes nothing.

    Returns:
        The matplotlib `Figure`.

    Raises:
        InputError: A player has over 60 information states, the policy is none for this game, or
            the file cannot be written.
    """
    spec = spec_for(policy, game, literal=True)  # The picture claims no value.
    sequences = converted(spec, policy)
    counts = [treeplex.num_states for treeplex in sequences.form.treeplexes]
    if not 0 < max(counts) <= _MAX_ROWS:
        raise InputError(
            f"{sequences.problem.name} has {max(counts):,} information states for one player, "
            f"and the table shows 1 to {_MAX_ROWS}. Use policy.to_tabular()."
        )
    tables = {p: _table(sequences, policy, p) for p, count in enumerate(counts) if count}
    label = max(len(key) for keys, _, _ in tables.values() for key in keys)
    width = 0.4 + 0.07 * min(label, 70) + 0.5 * max(len(names) for _, names, _ in tables.values())
    figure, axes = panels(len(tables), 2, width, 0.5 + 0.22 * max(counts))
    for panel, (player, (keys, names, chances)) in zip(axes, tables.items(), strict=True):
        panel.imshow(chances, cmap="Blues", vmin=0, vmax=1.15, aspect="auto")
        for row, column in np.argwhere(~np.isnan(chances)).tolist():
            chance = chances[row, column]
            colour = "white" if chance > 0.6 else "black"
            panel.text(column, row, f"{chance:.2f}", ha="center", va="center", color=colour, size=8)
        slant: dict[str, Any] = (
            {"rotation": 40, "ha": "left", "rotation_mode": "anchor"}
            if max(map(len, names)) > 6
            else {}
        )
        panel.xaxis.tick_top()
        panel.set_xticks(range(len(names)), map(plain, names), **slant)
        panel.set_yticks(range(len(keys)), (plain(_shortened(key), 1000) for key in keys), size=8)
        panel.set(title=f"player {player}", ylim=(max(counts) - 0.5, -0.5))
        panel.tick_params(length=0)
        panel.spines[:].set_visible(False)
    return finish(figure, path)


def _table(
    sequences: Sequences, policy: PolicyLike, player: int
) -> tuple[list[str], list[str], Any]:
    """The states' keys, the actions' names, and probabilities that are NaN where illegal."""
    treeplex, keys = sequences.form.treeplexes[player], sequences.keys[player]
    rows, actions = treeplex.owners()[1:] - 1, sequences.actions(player).tolist()
    names = _names(sequences, player, list(zip(rows.tolist(), actions, strict=True)))
    # A column is a name. Actions of one state that share a name get a column each.
    repeats: Counter[tuple[int, str]] = Counter()
    columns: dict[tuple[str, int], int] = {}
    places = np.zeros(len(actions), np.int64)
    for sequence in np.argsort(actions, kind="stable").tolist():
        name = names[sequence]
        repeats[rows[sequence], name] += 1
        places[sequence] = columns.setdefault((name, repeats[rows[sequence], name]), len(columns))
    chances = np.full((len(keys), len(columns)), np.nan)
    chances[rows, places] = treeplex.behaviour(read_policy(sequences, policy, player))[1:]
    order = sorted(range(len(keys)), key=lambda row: (len(keys[row]), keys[row]))
    return [keys[row] for row in order], [name for name, _ in columns], chances[order]


def _names(sequences: Sequences, player: int, moves: list[tuple[int, int]]) -> list[str]:
    """The name of each (state, action). In an EFG game, a number has no name of its own."""
    game = sequences.problem.game
    is_possible = sequences.is_possible(player)
    named = {
        (row, action): sequences.example(player, row, game).action_to_string(player, action)
        for row, action in moves
        if is_possible is None or is_possible[row]
    }
    # A state that chance rules out cannot be asked, so it borrows the names where that is safe.
    is_efg = "efg_game(" in str(game) or f"{GAMBIT_GAME}(" in str(game)
    usual = {} if is_efg else {action: name for (_, action), name in named.items()}
    return [named.get(move, usual.get(move[1], str(move[1]))) for move in moves]


def _shortened(key: str) -> str:
    """Shortens an information state's string to its end, which tells most."""
    key = " ".join(key.split())
    return key if len(key) <= 70 else "…" + key[-69:]
