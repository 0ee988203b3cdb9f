"""A game of Scotland Yard, with the cops' belief about the thief."""

import os
import random
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from scipy.sparse import csgraph

from openspiel_hsvi.adapters.playing import draw
from openspiel_hsvi.formats.game_files import MAX_BOARD_BYTES
from openspiel_hsvi.formats.text import as_path, read_text
from openspiel_hsvi.games.scotland_yard.board_file import parse_board
from openspiel_hsvi.games.scotland_yard.model import KINDS, YardBoard, scotland_yard, whereabouts
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.plots.figures import COLOURS, finish, panels, style
from openspiel_hsvi.policies.certified import CertifiedPolicy, strategies_of
from openspiel_hsvi.policies.model import ModelStrategy
from openspiel_hsvi.policies.strategy import behaviour
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError, require_choice

_LOOKS: list[dict[str, Any]] = [
    {"color": "0.65", "linestyle": "-"},
    {"color": COLOURS[2], "linestyle": "--"},
    {"color": COLOURS[3], "linestyle": ":"},
]
_MAX_STEPS = 7  # The belief sums over the thief's routes.


@style()
def plot_board(
    board: str | os.PathLike,
    policy: CertifiedPolicy,
    path: str | os.PathLike | None = None,
    *,
    steps: int = 3,
    seed: int = 0,
) -> Figure:
    """A figure of a random game of Scotland Yard, with the cops' belief about the thief.

    There is a panel for the start and for each step, up to the end of the game.

    Args:
        board: The path of a `.yard` file.
        policy: The policy from solving that file. Both sides follow it.
        path: A `.png`, `.pdf` or `.svg` file to write the figure to. None writes nothing.
        steps: The most steps that are shown, from 0 to 7.
        seed: The seed of the players' random choices.

    Returns:
        The matplotlib `Figure`.

    Raises:
        InputError: The policy is not for that board, or a file cannot be read or written.
    """
    require_choice("steps", steps, range(_MAX_STEPS + 1))
    file: Path = as_path(board)
    layout = parse_board(read_text(file, MAX_BOARD_BYTES), file, 1.0)
    names = tuple(scotland_yard(layout).state_names)
    is_ours = isinstance(policy, CertifiedPolicy)
    is_model = is_ours and isinstance(strategies_of(policy)[0], ModelStrategy)
    if not (is_model and tuple(policy.game.dynamics.states) == names):
        raise InputError(f"the policy is not for {file}. Pass the one from solving that file.")
    moments = _play(policy, layout.num_nodes, steps, random.Random(seed))
    places, (figure, axes) = _places(layout), panels(len(moments), 4, 2.3, 2.1)
    xs, ys = places.T
    for panel, (title, cops, thief, belief) in zip(axes, moments, strict=True):
        _draw_edges(panel, layout, places)
        panel.set(title=title, aspect="equal")
        panel.axis("off")
        shades = panel.scatter(
            xs, ys, s=170, c=belief, cmap="Oranges", vmin=0, vmax=1, ec="0.4", zorder=2
        )
        panel.scatter(xs[cops], ys[cops], s=190, c=COLOURS[0], marker="s", zorder=3)
        panel.scatter(
            xs[thief], ys[thief], s=330, c="none", edgecolors="black", linewidths=1.4, zorder=3
        )
        for node, (x, y) in enumerate(places):
            colour = "white" if node in cops or belief[node] > 0.6 else "black"
            panel.text(
                x, y, str(node), ha="center", va="center_baseline", size=7, color=colour, zorder=4
            )
        panel.margins(0.12)
    handles = [Line2D([], [], label=kind, **look) for kind, look in zip(KINDS, _LOOKS, strict=True)]
    marks: dict[str, Any] = {"linestyle": "", "markersize": 8}
    handles.append(Line2D([], [], label="cop", marker="s", color=COLOURS[0], **marks))
    handles.append(Line2D([], [], label="thief", marker="o", color="black", mfc="none", **marks))
    figure.legend(handles=handles, loc="outside lower center", ncols=5 if len(axes) > 1 else 3)
    figure.colorbar(shades, ax=axes, label="cops' belief", shrink=0.7)
    return finish(figure, path)


def _play(
    policy: CertifiedPolicy, num_nodes: int, steps: int, generator: random.Random
) -> list[tuple[str, list[int], int, Floats]]:
    """A title, the cops, the thief and the belief for each step, up to a capture."""
    game, past = policy.game.dynamics, tuple[tuple[int, int], ...]()
    truth: tuple[int, PrivateHistory] = int(game.start.argmax()), ()
    # The thief's states and histories that fit what the cops have seen, with their weights.
    routes, moments, title = {truth: 1.0}, [], "start"

    def choices(player: int, state: int, history: PrivateHistory) -> dict[int, float]:
        menu = game.menu(state, player)
        strategy = strategies_of(policy)[player].in_model(game)
        assert strategy is not None
        return dict(zip(menu, behaviour(strategy, history, len(menu)), strict=True))

    def moved(route: tuple[int, PrivateHistory], chase: int, flight: int) -> tuple[int, tuple]:
        (outcome,) = game.outcomes(game.joint_action(route[0], chase, flight))
        seen, told = outcome.observations
        return seen, (outcome.state, (*route[1], (flight, told)))

    for step in range(1, steps + 2):
        belief = np.zeros(num_nodes)
        for (state, _), weight in routes.items():
            belief[whereabouts(game.states[state])[1]] += weight
        moments.append((title, *whereabouts(game.states[truth[0]]), belief / belief.sum()))
        if step > steps or step == game.horizon:
            break
        chase, flight = (
            draw(mix, generator) for mix in (choices(0, truth[0], past), choices(1, *truth))
        )
        seen, truth = moved(truth, chase, flight)
        if not game.is_live[truth[0]]:
            break
        routes, before = defaultdict(float), routes
        for route, weight in before.items():
            for escape, chance in choices(1, *route).items():
                if chance > 0 and (way := moved(route, chase, escape))[0] == seen:
                    routes[way[1]] += weight * chance
        past, title = (*past, (chase, seen)), f"step {step}: {game.observations[0][seen].private}"
    return moments


def _draw_edges(panel: Axes, board: YardBoard, places: Floats) -> None:
    for kind, (edges, look) in enumerate(zip(board.edges, _LOOKS, strict=True)):
        for one, other in edges:  # The longer lines bend, to pass the nodes between their ends.
            bend = f"arc3,rad={(0, 0.3, -0.22)[kind]}"
            panel.add_patch(
                FancyArrowPatch(
                    places[one], places[other], arrowstyle="-", connectionstyle=bend, **look
                )
            )


def _places(board: YardBoard) -> Floats:
    """Coordinates for a board's nodes, by classical scaling and stress majorisation."""
    size = board.num_nodes
    lengths = np.zeros((size, size))
    for kind in (2, 1, 0):  # The taxis' edges give the map its shape.
        for one, other in board.edges[kind]:
            lengths[one, other] = lengths[other, one] = 1 + 3 * kind
    distances = csgraph.shortest_path(lengths)
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    places = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]))
    places += np.random.default_rng(0).normal(0, 0.01, places.shape)
    weights = (1 - np.eye(size)) / np.maximum(distances, 1) ** 2
    for _ in range(300):
        offsets = places[:, None] - places
        directions = offsets / np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-9)
        wanted = places + distances[..., None] * directions
        places = (places + np.einsum("ij,ijk->ik", weights, wanted) / weights.sum(1)[:, None]) / 2
    return places
