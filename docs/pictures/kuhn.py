"""Draws the stage graph of Kuhn poker for method.md: `python docs/pictures/kuhn.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from openspiel_hsvi.occupancy.from_tree.graph import TreeGraph
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget

# Each stage's centre. The stage that the page backs up is shaded.
PLACES = [(3, 2), (1, 1), (3, 1), (4, 1), (5, 1), (0, 0), (1, 0), (2, 0)]
SHADED = 1
CARDS, ACTIONS = "JQK", {"p": "check", "b": "bet"}


def draw() -> Figure:
    game = open_problem(GameSpec("kuhn_poker")).sequences(Budget())
    graph = TreeGraph(game.form, 1, Budget())
    figure = Figure(figsize=(9.5, 3.8), layout="constrained")
    axes = figure.add_subplot(xlim=(-0.5, 5.5), ylim=(-0.35, 2.35))
    axes.set_axis_off()

    def visit(index, sequences):
        """Draws a stage and all below it. `sequences` has the game's number of each of its own."""
        stage = graph.stage(index)
        player = int(stage.treeplexes[1].num_states > 0)
        firsts = sequences[player][stage.treeplexes[player].starts[:-1]]
        states = game.form.treeplexes[player].starts.searchsorted(firsts)
        keys = sorted(game.keys[player][state] for state in states)  # such as "1pb"
        past = ", ".join(ACTIONS[action] for action in keys[0][1:]) or "the deal"
        cards = " ".join(CARDS[int(key[0])] for key in keys)
        inputs = " and ".join(str(treeplex.num_inputs) for treeplex in stage.treeplexes)
        title = rf"$\bf{{stage\ {index}}}$"
        label = f"{title}\nafter {past}\nplayer {player} with {cards}\ninputs: {inputs}"
        box = {"boxstyle": "round,pad=0.5", "facecolor": "#ffe9b3" if index == SHADED else "white"}
        x, y = PLACES[index]
        axes.text(x, y, label, ha="center", va="center", fontsize=9.5, bbox=box)
        for c, successor in enumerate(stage.successors.tolist()):
            end = PLACES[successor][0], PLACES[successor][1] + 0.3
            axes.annotate("", end, (x, y - 0.28), arrowprops={"arrowstyle": "-|>", "color": "0.3"})
            visit(successor, [sequences[p][graph.embedding(index, c, p)] for p in (0, 1)])

    visit(0, [np.arange(treeplex.num_sequences) for treeplex in game.form.treeplexes])
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
