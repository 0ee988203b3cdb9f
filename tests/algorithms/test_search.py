"""The search on graphs that no tree gives: cyclic, and built on demand."""

import numpy as np
import pytest

from openspiel_hsvi.algorithms.hsvi.cuts.bounds import CutBounds
from openspiel_hsvi.algorithms.hsvi.search import Search
from openspiel_hsvi.algorithms.hsvi.tactics import Tactics
from openspiel_hsvi.occupancy.stage import Envelope, Stage
from openspiel_hsvi.runtime.arrays import Sparse
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.treeplex import Treeplex

PENNIES = np.array([[2.0, -1.0], [-1.0, 1.0]])  # Its value is 0.2.


def ints(*values):
    return np.array(values, np.int64)


class RepeatedPennies:
    """The matrix game for ever, with a discount. Only `following` says which stage comes next."""

    scale = 1.0

    def __init__(self, discount, following):
        self.discount, self.following, self.built = discount, following, set()

    def envelope(self, index):
        # The least and the most, and what uniform play guarantees to each player.
        values = np.array([[-1.0, 2.0, 0.0, 0.5]]) / (1 - self.discount)
        return Envelope((1, 1), Sparse(ints(0), ints(0), values))

    def stage(self, index):
        self.built.add(index)
        choice = Treeplex(parents=ints(0), starts=ints(1, 3), times=ints(0))
        # Player 0's action is public, so there are two successors.
        return Stage(
            treeplexes=(choice, choice),
            payoffs=Sparse(ints(1, 1, 2, 2), ints(1, 2, 1, 2), PENNIES.ravel()),
            successors=ints(*[self.following(index)] * 2),
            scales=np.full(2, self.discount),
            ports=(ints(0, 1, 2), ints(0, 1, 2)),
            exits=(
                Sparse(ints(0, 1), ints(1, 2), np.ones(2)),
                Sparse(ints(0, 0, 1, 1), ints(1, 2, 1, 2), np.ones(4)),
            ),
        )


def search_until(graph, gap):
    search, value = (
        Search(CutBounds(graph, "auto", Budget()), Budget(), Tactics()),
        0.2 / (1 - graph.discount),
    )
    for _ in range(100):
        search.iterate()
        lower, upper = -search.guarantees[0].value, search.guarantees[1].value
        assert lower <= value <= upper
        if upper - lower <= gap:
            return
    pytest.fail(f"the gap is still {upper - lower}")


def test_a_cyclic_graph_converges_to_the_discounted_value():
    search_until(RepeatedPennies(0.9, lambda index: 0), gap=1e-6)


def test_an_endless_graph_is_built_only_as_deep_as_the_gap_needs():
    graph = RepeatedPennies(0.5, lambda index: index + 1)
    search_until(graph, gap=1e-3)
    assert 9 <= len(graph.built) <= 14  # 2 ** -10 is about the gap.
