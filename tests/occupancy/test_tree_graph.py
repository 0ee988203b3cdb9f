import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st

from openspiel_hsvi.occupancy.from_tree import merge
from openspiel_hsvi.occupancy.from_tree.graph import TreeGraph
from openspiel_hsvi.occupancy.stage import LEAST, MOST, UNIFORM_0, UNIFORM_1
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from tests.support import games
from tests.support.tree_game import TreeGame, chance, end, move


def form_of(game):
    return open_problem(GameSpec(game)).walker.tree.sequence_form()[0]


def graph_of(game, moves=4):
    return TreeGraph(form_of(game), moves, Budget())


def payoff_by_stages(graph, index, occupancy, weights):
    """Pushes an occupancy state through the graph, under a weight for each sequence."""
    stage = graph.stage(index)
    plans = [stage.treeplexes[p].plan(occupancy[p], weights[p]) for p in (0, 1)]
    total = plans[0] @ stage.payoffs.times(plans[1], len(plans[0]))
    outflows = [stage.outflow(p, plans[p]) for p in (0, 1)]
    for c, (successor, scale) in enumerate(zip(stage.successors, stage.scales, strict=True)):
        later = [weights[p][graph.embedding(index, c, p)] for p in (0, 1)]
        total += scale * payoff_by_stages(graph, successor, stage.transition(outflows, c), later)
    return total


def assert_same_payoffs(game, moves):
    form, generator = form_of(game), np.random.default_rng(0)
    graph = TreeGraph(form, moves, Budget())
    weights = [generator.random(treeplex.num_sequences) for treeplex in form.treeplexes]
    x, y = (form.treeplexes[p].plan(np.ones(1), weights[p]) for p in (0, 1))
    staged = graph.scale * payoff_by_stages(graph, 0, [np.ones(1)] * 2, weights)
    assert staged == pytest.approx(x @ form.payoffs.times(y, len(x)), abs=1e-12)


@pytest.mark.parametrize("moves", [1, 4])
@pytest.mark.parametrize("game", ["leduc_poker", games.GOOFSPIEL_4, games.PHANTOM])
def test_occupancy_states_earn_in_the_merged_graph_what_plans_earn_in_the_game(game, moves):
    assert_same_payoffs(game, moves)


@given(seed=st.integers(0, 10**6), moves=st.integers(1, 4))
def test_the_same_holds_in_random_games(seed, moves):
    assert_same_payoffs(games.random_game(seed, depth=6), moves)


def pure_plans(treeplex):
    for choice in itertools.product(*map(range, treeplex.starts[:-1], treeplex.starts[1:])):
        yield treeplex.plan(np.ones(1), np.isin(np.arange(treeplex.num_sequences), choice) * 1.0)


@given(seed=st.integers(0, 10**6), moves=st.integers(1, 4))
def test_the_envelope_holds_the_payoffs_of_all_pure_strategies(seed, moves):
    form = form_of(games.random_game(seed, depth=3))
    graph = TreeGraph(form, moves, Budget())
    envelope = graph.scale * graph.envelope(0).payoffs.values.sum(axis=0)
    matrix = np.zeros([treeplex.num_sequences for treeplex in form.treeplexes])
    matrix[form.payoffs.rows, form.payoffs.columns] = form.payoffs.values
    xs, ys = (np.array(list(pure_plans(treeplex))) for treeplex in form.treeplexes)
    payoffs = xs @ matrix @ ys.T  # The mean of all pure strategies is uniform play.
    assert envelope[LEAST] - 1e-12 <= payoffs.min()
    assert envelope[MOST] + 1e-12 >= payoffs.max()
    assert envelope[UNIFORM_0] - 1e-12 <= payoffs.mean(axis=0).min()
    assert envelope[UNIFORM_1] + 1e-12 >= payoffs.mean(axis=1).max()


def test_liars_dice_has_one_stage_for_each_last_bid_and_mover():
    graph = graph_of("liars_dice(dice_sides=4)", moves=1)
    # The root; the bids that can still be raised, as player 0's first, player 1's, or a later one
    # of player 0; and each player's forced call of the top bid, with a roll that helps it or not.
    assert len(graph) == 1 + (7 + 6 + 5) + 2 * 2
    assert graph.num_unmerged() > 20 * len(graph)


@pytest.mark.parametrize("moves", [1, 2, 3, 4])
def test_no_stage_has_more_moves_than_allowed(moves):
    graph = graph_of(TreeGame(games.bluff(waiting=20)), moves)
    times = [[t.times for t in graph.stage(index).treeplexes] for index in range(len(graph))]
    assert max(len(np.unique(np.concatenate(pair))) for pair in times) == moves


def announced(*matrices):
    """Player 0 names a matrix game in public, and then it is played."""

    def play(name, matrix):
        return move(0, name, *(move(1, name, *map(end, row)) for row in matrix))

    return TreeGame(move(0, "name", *itertools.starmap(play, enumerate(matrices))))


def distinct_subgames(game):
    return len(set(graph_of(game, moves=1).stage(0).successors))


MATRIX = np.array([[1.0, 2.0, 3.0], [6.0, 4.0, 5.0]])


@pytest.mark.parametrize(
    ("other", "count"),
    [
        (MATRIX, 1),
        (MATRIX * 0.37, 1),
        (MATRIX[::-1, [2, 0, 1]], 1),
        (-MATRIX, 2),
        (MATRIX + np.array([[1e-11, 0, 0], [0, 0, 0]]), 2),
        (np.array([[1.0, 2.0, 3.0], [4.0, 6.0, 5.0]]), 2),
    ],
    ids=["same", "scaled", "reordered", "negated", "nearly the same", "same payoffs elsewhere"],
)
def test_subgames_merge_exactly_when_they_are_equal(other, count):
    assert distinct_subgames(announced(MATRIX, other)) == count


def test_subgames_merge_whatever_the_order_of_their_inputs():
    def deal(card):
        def answer(name, row):
            return move(
                1, name, *(move(0, (card, name, b), *map(end, row * (b + 1))) for b in (0, 1))
            )

        return move(0, card, answer("left", MATRIX[card]), answer("right", MATRIX[1 - card]))

    game = TreeGame(chance((0.5, deal(0)), (0.5, deal(1))))
    assert distinct_subgames(game) == 1
    assert_same_payoffs(game, moves=1)


def test_a_hash_that_always_collides_causes_no_wrong_merge(monkeypatch):
    monkeypatch.setattr(merge, "_ROUNDS", 0)
    assert distinct_subgames(announced(MATRIX, MATRIX + 1, 2 * MATRIX)) == 2
    assert_same_payoffs("leduc_poker", moves=1)
