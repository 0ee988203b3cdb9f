"""The parts of the published algorithm, against the paper's formulas."""

import numpy as np
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.omg.bound import Bound
from openspiel_hsvi.algorithms.omg.game import OccupancyGame
from openspiel_hsvi.algorithms.omg.search import OmgSearch
from openspiel_hsvi.models.tabulation import tabulate
from openspiel_hsvi.runtime.budget import Budget

MODEL = hsvi.to_posg("hsvi_recycling")
SPAN = (
    np.ptp(MODEL.rewards) / np.abs(MODEL.rewards).max()
)  # r_max - r_min, in units of the largest reward


def start(horizon, discount=None):
    game = OccupancyGame(tabulate(MODEL, horizon, discount), Budget())
    return game, OmgSearch(game, 0.01, "auto", Budget())


def test_the_thresholds_are_those_of_equation_e24():
    rho = 0.5 * 0.01 / (SPAN * 6 * 5)
    expected = [0.01 - rho * SPAN * (2 * 5 + 1 - t) * t for t in range(5)]
    assert list(map(start(5)[1].threshold, range(5))) == pytest.approx(expected)

    lipschitz = SPAN / 2 / (1 - 0.9)
    rho = 0.5 * 0.01 * (1 - 0.9) / (2 * lipschitz)
    expected = [0.9**-t * 0.01 - 2 * rho * lipschitz * (0.9**-t - 1) / (1 - 0.9) for t in range(9)]
    game, search = start(None, 0.9)
    assert list(map(search.threshold, range(9))) == pytest.approx(expected)
    assert game.lipschitz(3) == pytest.approx(lipschitz)


def test_compression_keeps_the_expected_reward():
    game, search = start(4)
    sigma, state = search.root, hsvi.OccupancyState(MODEL, 4)
    for step in range(2):
        rules = [game.layer(step).uniform(player) for player in (0, 1)]
        sigma, state = game.passage(step).transition(sigma, rules), state.transition(None, None)
    layer = game.layer(2)
    x, y = (sigma[p][layer.owners[p]] * layer.uniform(p) for p in (0, 1))
    assert layer.sizes[0] < len(state.marginal(0))
    assert game.scale * x @ layer.rewards[0] @ y == pytest.approx(state.expected_reward(None, None))


def test_pruning_drops_tuples_and_leaves_the_bound_as_it_was():
    game, search = start(4)
    bound, unpruned = search.bounds[0], Bound(game, 0, "auto", Budget())
    for _ in range(12):
        search.iterate()
        unpruned.points[1] += [
            point for point in bound.points[1] if point not in unpruned.points[1]
        ]
    assert len(bound.points[1]) < len(unpruned.points[1])
    generator = np.random.default_rng(0)
    for _ in range(20):
        sigma = tuple(generator.random(size) ** 8 for size in game.layer(1).sizes)
        assert bound.value(1, sigma) == pytest.approx(unpruned.value(1, sigma))
