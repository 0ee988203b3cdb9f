import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi import ConvexEdge as Edge, ConvexGame, ConvexNode as Node, Polyhedron
from tests.support import convex, games, models
from tests.support.tree_game import TreeGame, chance, end, move

seeds = st.integers(0, 10**6)
COIN = Polyhedron.simplex(2)
# The shape of figure 1(a) of McMahan and Gordon, and a second stage.
FIRST = ["ab", "ac", "bd", "be", "cd", "ce", "df", "dg", "ef", "eg"]
SECOND = ["fh", "fi", "gi", "hi"]


def solved(game):
    result = hsvi.solve(game, "lp", 1e-6)
    assert result.converged
    return result


def assert_same_value(result, explicit, sign=1):
    peer = hsvi.solve(TreeGame(explicit, rewards=True), epsilon=1e-7)
    lower, upper = sorted([sign * peer.lower_bound, sign * peer.upper_bound])
    assert max(lower, result.lower_bound) <= min(upper, result.upper_bound)


def random_polyhedron(generator, size):
    """It holds `inside`, and may have free coordinates, an equality and degenerate corners."""
    inside = generator.integers(-2, 3, size)
    rows = np.vstack([generator.integers(-2, 3, (2, size)), np.eye(size), -np.eye(size)])
    limits = rows @ inside + generator.integers(0, 3, len(rows))
    level = generator.integers(1, 3, (generator.integers(2), size))
    return Polyhedron(
        size,
        equalities=(level, level @ inside),
        inequalities=(rows, limits),
        lower=np.where(generator.random(size) < 0.5, -np.inf, inside - 1),
        upper=np.where(generator.random(size) < 0.5, np.inf, inside + 1),
    )


@given(seeds)
def test_a_bilinear_game_is_the_matrix_game_of_its_corners(seed):
    generator = np.random.default_rng(seed)
    sets = [random_polyhedron(generator, size) for size in (3, 2)]
    payoffs, corners = generator.normal(size=(3, 2)), list(map(convex.corners, sets))
    result = solved(ConvexGame.bilinear(payoffs, *sets))
    value = models.matrix_value(corners[0] @ payoffs @ corners[1].T)
    assert result.lower_bound - 1e-12 <= value <= result.upper_bound + 1e-12
    x, y = result.policy.action(0), result.policy.action(1)
    assert result.lower_bound <= (x @ payoffs @ corners[1].T).min() + 1e-12
    assert result.upper_bound >= (corners[0] @ payoffs @ y).max() - 1e-12
    for player in (0, 1):
        chances, picked = result.policy.lottery(player)
        assert chances.min() > 0
        assert chances @ picked == pytest.approx(result.policy.action(player), abs=1e-7)
        assert all(np.abs(corners[player] - own).max(axis=1).min() < 1e-7 for own in picked)


@pytest.mark.long
@given(seeds)
def test_simultaneous_moves_and_inner_payoffs_match_the_explicit_tree(seed):
    """Both players' actions decide the successor. Each then sees only its own coin."""
    generator = np.random.default_rng(seed)
    heads, first = generator.random((2, 3)), generator.normal(size=(3, 3))
    later = generator.normal(size=(2, 2, 2, 2))
    coins = [(own, 1 - own) for own in heads]
    sides = list(itertools.product((0, 1), repeat=2))
    edges = []
    for a, b in sides:
        scale = generator.choice([-2, 0.5, 3])  # It cancels, but the factors differ by it.
        factors = scale * coins[0][a], coins[1][b] / 2
        edges.append(Edge(Node((a, b), later[a, b]), 2 / scale, factors))
    actions = {"start": Polyhedron.simplex(3), 0: COIN, 1: COIN}
    game = ConvexGame(Node(("start", "start"), first, edges), (actions, actions))

    def second(i, j, a, b):
        rows = ([end(first[i, j] + payoff) for payoff in row] for row in later[a, b])
        return move(0, (i, a), *(move(1, (j, b), *row) for row in rows))

    def toss(i, j):
        return chance(*((coins[0][a][i] * coins[1][b][j], second(i, j, a, b)) for a, b in sides))

    explicit = move(0, "", *(move(1, "", *(toss(i, j) for j in range(3))) for i in range(3)))
    assert_same_value(solved(game), explicit)
    assert_same_value(solved(hsvi.canonical_form(game)), explicit)


def test_factors_are_compared_on_the_action_set_and_not_as_vectors():
    line = Polyhedron(3, equalities=([[1, 1, 0], [1, 0, -1]], [1, 0]))  # x[2] equals x[0].
    later, stop = Node(("later", None), [1, 0]), Node()
    factors = [(later, [0.25, 0, 0]), (later, [0, 0, 0.25]), (stop, [0, 0.5, 0])]
    factors += [(stop, [0.5, 0.5, 0]), (later, [1, 0, -1])]
    root = Node(("start", None), edges=[Edge(node, factors=(own, None)) for node, own in factors])
    game = ConvexGame(root, ({"start": line, "later": COIN}, {}))
    edges = hsvi.canonical_form(game).root.edges
    assert [edge.chance for edge in edges] == pytest.approx([0.25, 0.25, 0.5, 0.5])
    assert edges[0].factors[0] is edges[1].factors[0]
    assert edges[3].factors == (None, None)
    assert solved(game).lower_bound == pytest.approx(0.5)


@pytest.mark.parametrize(("stages", "obstacles"), [(1, 0), (1, 2), (2, 1), (2, 2), (3, 1)])
def test_path_planning_matches_the_explicit_tree(stages, obstacles):
    generator = np.random.default_rng(obstacles)
    graphs = [
        [(*road, generator.integers(2, 6) / 2) for road in roads]
        for roads in (FIRST, SECOND, ["ij", "ij"])[:stages]
    ]
    result = solved(hsvi.path_planning(graphs, "a", obstacles, delay=2))
    assert result.objective == "cost"
    assert_same_value(result, convex.explicit_planning(graphs, "a", obstacles, 2), -1)


def test_samples_are_whole_paths_and_whole_obstacles():
    roads = [(*road, 1.0) for road in FIRST]
    policy = pickle.loads(pickle.dumps(solved(hsvi.path_planning([roads], "a", 2)).policy))
    paths = {path for path, _ in convex.paths(roads, "a")}
    generator = np.random.default_rng(0)
    draws = np.array([policy.sample(0, ("a",), generator) for _ in range(2000)])
    assert {tuple(np.flatnonzero(draw.round(9))) for draw in draws} <= paths
    assert draws.mean(axis=0) == pytest.approx(policy.action(0, ("a",)), abs=0.05)
    for costs in policy.lottery(1, (("a",), (2,)))[1].round(9):
        assert set(costs) <= {1, 2}
        assert costs.sum() <= 12
    with pytest.raises(hsvi.InputError, match="no information set 'a'"):
        policy.action(0, "a")


@given(seeds, st.sampled_from([1, 3]))
def test_an_mdp_is_the_game_of_its_deterministic_policies(seed, count):
    generator = np.random.default_rng(seed)
    moves, start = models.distributions(generator, 3, 2, 3), models.distributions(generator, 3)
    rewards, each = generator.normal(size=(count, 3, 2)), np.arange(3)
    matrix = [
        np.linalg.solve(np.eye(3) - 0.9 * moves[each, own], rewards[:, each, own].T).T @ start
        for own in itertools.product((0, 1), repeat=3)
    ]
    result = solved(hsvi.mdp_game(moves, rewards if count > 1 else rewards[0], start, 0.9))
    assert result.lower_bound == pytest.approx(models.matrix_value(np.array(matrix)), abs=1e-6)


@given(seeds)
def test_outcome_uncertainty_matches_the_explicit_tree(seed):
    def attempts(count):
        return models.distributions(np.random.default_rng([seed, count]), 2, count)

    game = games.random_game(seed, depth=3)
    uncertain = hsvi.with_outcome_uncertainty(game, lambda p, key, legal: attempts(len(legal)))
    assert_same_value(solved(uncertain), convex.with_attempts(game.root, attempts))


def test_uniform_outcome_uncertainty_is_a_tremble():
    game = hsvi.with_outcome_uncertainty(
        games.GOOFSPIEL_3, lambda player, key, legal: np.eye(len(legal))
    )
    assert solved(game).lower_bound == pytest.approx(0, abs=1e-6)
    game = hsvi.with_outcome_uncertainty("kuhn_poker", lambda *_: 0.8 * np.eye(2) + 0.1)
    expected = hsvi.solve("kuhn_poker", "lp", tremble=0.2).lower_bound
    assert solved(game).lower_bound == pytest.approx(expected, abs=1e-6)


def one_player(root, **sets):
    return ConvexGame(root, ({"u": COIN, "v": COIN, "w": COIN} | sets, {}))


def branching(*factors, child=None):
    return Node(("u", None), edges=[Edge(child or Node(), factors=(f, None)) for f in factors])


V = Node(("v", None), [1, 0])
BAD_GAMES = {
    "'u' is empty": one_player(V, u=Polyhedron(1, inequalities=([[1]], [-1]))),
    "'w' is empty": one_player(V, w=Polyhedron(1, lower=2, upper=1)),
    "'u' is unbounded": one_player(V, u=Polyhedron(2, equalities=([[1, -1]], [0]))),
    "'w' is unbounded": one_player(V, w=Polyhedron(1, lower=-np.inf)),
    r"sum to 0\.9 when player 0 plays \[0\., 1\.\]": one_player(branching([1, 0], [0, 0.9])),
    "sum to 0 when": one_player(branching([1, 0]), u=Polyhedron(2, upper=1)),
    "changes its sign": one_player(branching([2, 0], [-1, 1])),
    "edge 1 .* negative probability": one_player(branching([2, 1], [-1, 0])),
    r"sum to 0\.5\. ": one_player(Node(edges=[Edge(V, 0.5)])),
    r"recall. The nodes after the edges \[0\] and \[1\] .* another outcome": one_player(
        branching([1, 0], [0, 1], child=V)
    ),
    r"\[0\] and \[1, 0\] .* None and 'u'": one_player(
        Node(edges=[Edge(V, 0.5), Edge(branching(None, child=V), 0.5)])
    ),
    "'x' has no action set": one_player(Node(("x", None))),
    r"have the shape \(3,\)\. Give \(2,\)": one_player(Node(("u", None), [1, 2, 3])),
    r"has the shape \(1,\)": one_player(branching([1])),
    "no action to apply to": one_player(Node(edges=[Edge(V, factors=([1], None))])),
    "not finite": one_player(Node(payoffs=np.nan)),
    "unbounded": ConvexGame.bilinear(np.eye(2), Polyhedron(2), Polyhedron.simplex(2)),
}


@pytest.mark.parametrize("message", BAD_GAMES)
def test_bad_games_are_refused_with_their_fault(message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(BAD_GAMES[message], "lp")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hsvi.solve(one_player(V)), 'method="lp"'),
        (lambda: hsvi.solve(one_player(V), "lp", horizon=2), "takes no horizon"),
        (lambda: hsvi.solve(one_player(V), "lp", horizon=0), "takes no horizon"),
        (lambda: hsvi.solve(one_player(V), "lp", discount=0.0), "takes no discount"),
        (lambda: hsvi.to_fog(one_player(V)), "no OpenSpiel form"),
        (lambda: Polyhedron(2, equalities=([[1, 1, 1]], [1])), "shapes"),
        (lambda: Polyhedron(2, upper=[1, 2, 3]), "upper cannot be"),
        (lambda: Node("uv"), "pair of names"),
        (lambda: hsvi.path_planning([[("a", "b", 1), ("b", "a", 1)]], "a", 1), "cycle"),
        (lambda: hsvi.path_planning([[("a", "b", 1)], [("c", "d", 1)]], "a", 1), "leaves 'b'"),
        (lambda: hsvi.mdp_game([[[1.5]]], [[1]], [1], 0.5), "state 0 under action 0"),
        (lambda: hsvi.with_outcome_uncertainty("kuhn_poker", lambda *_: [[1, 1]]), "no distrib"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(hsvi.InputError, match=message):
        build()


@pytest.mark.parametrize("limits", [{"upper": 1e6}, {"upper": 1e13}, {"lower": -1e9}])
def test_a_loose_limit_does_not_merge_distinct_factors(limits):
    actions = Polyhedron(2, equalities=([[2, 2]], [2]), inequalities=(-np.eye(2), [0, 0]), **limits)
    risk = np.array([0.1, 0.5])
    edges = [Edge(Node(payoffs=-100), factors=(risk, None)), Edge(Node(), factors=(1 - risk, None))]
    result = solved(one_player(Node(("a", None), None, edges), a=actions))
    assert result.lower_bound <= -10 <= result.upper_bound


def test_a_loose_limit_leaves_the_lottery_right():
    actions = Polyhedron(3, equalities=([[1, 1, 1]], [2]), upper=1e8)
    policy = solved(
        ConvexGame.bilinear(np.diag([1, 1, 200]), actions, Polyhedron.simplex(3))
    ).policy
    chances, corners = policy.lottery(0)
    assert chances @ corners == pytest.approx(policy.action(0))


def test_a_rare_event_with_a_large_payoff_is_an_outcome_of_its_own():
    edges = [
        Edge(Node(), factors=([0.5, 0], None)),
        Edge(Node(payoffs=-1e9), factors=([0.5, 4e-10], None)),
        Edge(Node(), factors=([0, 1 - 4e-10], None)),
    ]
    result = hsvi.solve(one_player(Node(("a", None), [0, 1], edges), a=Polyhedron.simplex(2)), "lp")
    assert result.lower_bound <= 0.6 <= result.upper_bound


@pytest.mark.parametrize("seed", range(4))
def test_an_mdp_with_tiny_probabilities_has_the_value_of_value_iteration(seed):
    generator = np.random.default_rng(seed)
    transitions, rewards = generator.dirichlet([0.05] * 30, (30, 3)), generator.normal(size=(30, 3))
    values = np.zeros(30)
    for _ in range(400):
        values = (rewards + 0.9 * transitions @ values).max(axis=1)
    result = hsvi.solve(hsvi.mdp_game(transitions, rewards, np.eye(30)[0], 0.9), "lp")
    assert result.converged
    assert result.lower_bound <= values[0] <= result.upper_bound


def test_an_undiscounted_mdp_must_end():
    with pytest.raises(hsvi.InputError, match="never ends"):
        hsvi.mdp_game([[[0, 1]], [[0, 1]]], [[1], [0]], [1, 0])
