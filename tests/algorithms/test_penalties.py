"""An action that a huge penalty forbids, or a tiny discount, does not stop convergence."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from tests.support import games, models, one_sided, oracles, stored
from tests.support.factored import ByTable
from tests.support.tree_game import TreeGame, end, joint, paying

PENALTIES = [1e9, 1e10]
SEEDS = st.integers(0, 10**6)
POMDP = """discount: 0.95
values: {values}
states: dry wet
actions: sow wait burn
observations: dust mud
T: * identity
O: * {observations}
R: sow : wet : * : * {gain}
R: sow : dry : * : * {loss}
R: burn : {states} : * : * {penalty}
"""


def solved(game, **options):
    """A run that would never converge ends after so many iterations."""

    def stop(progress):
        assert progress.iterations < (1e6 if "cfr" in options.get("method", "") else 3000)

    result = hsvi.solve(game, callback=stop, **options)
    assert result.stop_reason == "converged"
    return result


def matrix_bounds(payoffs, policy):
    state = policy.game.new_initial_state()
    x, y = (np.array(list(policy.action_probabilities(state, p).values())) for p in (0, 1))
    return (x @ payoffs).min(), (payoffs @ y).max()


@pytest.mark.parametrize("penalty", [*PENALTIES, 1e30])
@pytest.mark.parametrize("method", ["hsvi", "lp", "cfr+", "dcfr", "pcfr+"])
@pytest.mark.parametrize("forbidden", ["row", "column", "both", "cell"])
def test_a_matrix_with_a_penalty(forbidden, method, penalty):
    payoffs = np.array([[3, -1, 5], [-1, 1, 5], [-5, -5, 0.0]])
    if forbidden in ("row", "both"):
        payoffs[2] = -penalty
    if forbidden in ("column", "both"):
        payoffs[:, 2] = penalty
    if forbidden == "cell":
        payoffs[2] = -penalty, 2, 2
    result = solved(payoffs, method=method)
    lower, upper = matrix_bounds(payoffs, result.policy)
    assert result.lower_bound <= lower <= upper <= result.upper_bound
    assert result.lower_bound <= 1 / 3 + 1e-8 <= result.upper_bound + 1e-8


@pytest.mark.parametrize("lp_solver", ["highs", "glop"])
@pytest.mark.parametrize("method", ["hsvi", "lp"])
def test_a_penalty_on_the_other_back_ends(method, lp_solver):
    result = solved(
        [[3, -1], [-1, 1], [-1e10] * 2], method=method, lp_solver=lp_solver, epsilon=1e-8
    )
    assert result.lower_bound <= 1 / 3 <= result.upper_bound


def with_forbidden_moves(node, penalty):
    """Each decision gets one more action, which ends the game with a penalty."""
    children = tuple(with_forbidden_moves(child, penalty) for child in node.children)
    if node.player in (0, 1):
        children += (end(penalty if node.player else -penalty),)
    return replace(node, children=children)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from(PENALTIES))
def test_forbidden_moves_leave_a_trees_value_as_it_is(seed, penalty):
    game = games.random_game(seed, depth=4)
    value = hsvi.solve(game, "lp").lower_bound
    game.root = with_forbidden_moves(game.root, penalty)
    result = solved(game)
    assert result.lower_bound - 1e-9 <= value <= result.upper_bound
    oracles.assert_certified(game, result)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("states", ["*", "dry"])
def test_a_pomdp_with_a_penalty(tmp_path, states, sign, penalty):
    numbers = {"gain": 4 * sign, "loss": -2 * sign, "penalty": -sign * penalty, "states": states}
    numbers["values"] = "reward" if sign > 0 else "cost"
    (tmp_path / "blind.pomdp").write_text(POMDP.format(observations="uniform", **numbers))
    result = solved(tmp_path / "blind.pomdp")
    assert result.lower_bound <= 20 * sign <= result.upper_bound
    (tmp_path / "own.pomdp").write_text(POMDP.format(observations="\n0.8 0.2\n0.3 0.7", **numbers))
    solved(tmp_path / "own.pomdp")
    model, result = (
        hsvi.read_model(tmp_path / "own.pomdp"),
        solved(tmp_path / "own.pomdp", horizon=4),
    )
    for policy in (None, result.policy):
        assert result.lower_bound <= one_sided.pomdp_value(model, 4, policy) <= result.upper_bound


def with_forbidden_actions(model, penalty):
    """Each player gets a copy of its first action, which has a penalty."""
    first, second = (np.append(np.arange(count), 0) for count in model.num_actions)
    rewards = model.rewards[:, first][:, :, second]
    rewards[:, -1] -= penalty
    rewards[:, :, -1] += penalty
    transitions = model.transitions.toarray()[:, first][:, :, second]
    observations = model.observations.toarray()[first][:, second]
    return hsvi.POSG(transitions, observations, rewards, model.start, model.discount)


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(PENALTIES), st.sampled_from(["hsvi", "omg-hsvi", "lp", "dcfr"]))
def test_forbidden_actions_leave_a_posgs_value_as_it_is(seed, penalty, method):
    plain = models.random_posg(seed)
    value, model = (
        hsvi.solve(plain, "lp", horizon=3).lower_bound,
        with_forbidden_actions(plain, penalty),
    )
    result = solved(model, method=method, horizon=3)
    assert result.lower_bound - 1e-9 <= value <= result.upper_bound
    models.assert_achieves(model, result.policy, result.lower_bound, result.upper_bound, 3)


def rooms(penalty):
    """Player 0's third action is forbidden in one room, and player 1's in one state."""
    generator = np.random.default_rng(0)
    moves, rewards = np.zeros((4, 3, 3, 2, 4)), generator.integers(0, 5, (4, 3, 3)) * 1.0
    moves[:2, ..., 2:], moves[2:, ..., :2] = generator.dirichlet(np.ones(4), (2, 2, 3, 3)).reshape(
        2, 2, 3, 3, 2, 2
    )
    rewards[:2, 2], rewards[3, :, 2] = -penalty, penalty
    return hsvi.OneSidedPOSG(moves, rewards, [0.5, 0.5, 0, 0], 0.5, partitions=[0, 0, 1, 1])


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("options", [{}, {"method": "isg-hsvi"}, {"lp_solver": "highs"}], ids=str)
def test_a_one_sided_game_with_penalties_in_some_states(options, penalty):
    result = solved(model := rooms(penalty), horizon=3, **options)
    lower, upper = one_sided.best_response_bounds(model, result.policy, 3)
    assert result.lower_bound <= lower <= upper + 1e-12 <= result.upper_bound + 1e-12
    if "lp_solver" not in options:
        result, mild = solved(model, **options), solved(rooms(100))
        assert max(result.lower_bound, mild.lower_bound) <= min(
            result.upper_bound, mild.upper_bound
        )


def played_thrice(payoffs, final_actions):
    """A repeated matrix game with a factoring whose world state is the step."""
    factoring, limit = ByTable(), 4 * np.abs(payoffs).max()

    def play(step, past):
        def after(a, b):
            if step == 2 or {a, b} & final_actions:
                return end(payoffs[a][b])
            return paying(payoffs[a][b], play(step + 1, (past, a, b)))

        return joint([repr(past)] * 2, [[after(a, b) for b in range(3)] for a in range(3)])

    def number(node, step):
        factoring.worlds[node] = step
        for child in (child for row in node.children for child in row):
            number(child, step + 1)

    number(root := play(0, ()), 0)
    return TreeGame(root, simultaneous=True, rewards=True, limit=limit), factoring


@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_markov_game_with_penalties(penalty):
    game, factoring = played_thrice([[3, -1, penalty], [-1, 1, penalty], [-penalty] * 3], {2})
    result = solved(game, factoring=factoring)
    assert result.lower_bound <= 1 <= result.upper_bound
    oracles.assert_certified(game, result)


@pytest.mark.parametrize("penalty", [1e10, 1e12])
def test_rewards_after_a_penalty_keep_their_digits(penalty):
    """The state of each step is first met by way of the forbidden action."""
    game, factoring = played_thrice([[-penalty] * 3, [0.3, -0.1, 0.9], [-0.1, 0.1, 0.9]], set())
    result = solved(game, factoring=factoring, epsilon=1e-6)
    assert result.lower_bound <= 0.1 <= result.upper_bound


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("game", "options"),
    [
        ([[3, -1], [-1, 1], [-1e10, 2]], {}),
        (rooms(1e10), {}),
        (
            with_forbidden_actions(hsvi.read_model(models.GAMES / "mabc.dpomdp"), 1e10),
            {"horizon": 3},
        ),
    ],
    ids=["matrix", "one-sided", "posg"],
)
def test_a_game_with_penalties_is_saved_and_resumed(tmp_path, game, options):
    options = options | {"checkpoint": tmp_path / "run.json"}
    first = solved(game, epsilon=0.1, **options)
    loaded = hsvi.load_policy(tmp_path / "run.json", game)
    assert stored.answers(loaded) == pytest.approx(stored.answers(first.policy))
    assert solved(game, epsilon=1e-4, **options).history[0].gap == first.gap


@pytest.mark.parametrize("discount", [1e-5, 1e-12, 1e-60])
@pytest.mark.parametrize(
    "options",
    [{}, {"lp_solver": "glop"}, {"method": "omg-hsvi"}, {"method": "lp", "horizon": 2}],
    ids=str,
)
def test_at_a_tiny_discount_a_one_sided_game_is_one_matrix_game(discount, options):
    rewards = np.array([[[2, -1], [-1, 1]], [[0, 3], [1, 0]]])
    game = hsvi.OneSidedPOSG(np.full((2, 2, 2, 1, 2), 0.5), rewards, [0.5, 0.5], discount)
    # Player 1 has an action for each state.
    value = models.matrix_value((rewards[0, :, :, None] + rewards[1, :, None]).reshape(2, 4) / 2)
    result = solved(game, **options)
    assert result.lower_bound - 10 * discount <= value <= result.upper_bound + 10 * discount
    if "horizon" in options:
        oracles.assert_certified(result.policy.game, result)
        return
    lower, upper = one_sided.best_response_bounds(game, result.policy, 2)
    assert (
        result.lower_bound - 10 * discount**2 <= lower <= upper + 1e-12 <= result.upper_bound + 1e-9
    )


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(PENALTIES), st.sampled_from(["state", "cell", "both players"]))
def test_a_posg_with_penalties_that_a_player_cannot_foresee(seed, penalty, place):
    model = with_forbidden_actions(models.random_posg(seed), 0)
    rewards = model.rewards.copy()
    rewards[{"cell": (slice(None), -1, 0)}.get(place, (0, -1))] -= penalty
    if place == "both players":
        rewards[-1, :, -1] += penalty
    tables = model.transitions.toarray(), model.observations.toarray()
    model = hsvi.POSG(*tables, rewards, model.start, model.discount)
    result = solved(model, horizon=3)
    models.assert_achieves(model, result.policy, result.lower_bound, result.upper_bound, 3)


def trap(penalty):
    """A POMDP whose third action pays well, and leads to a state in which all is penalised."""
    moves, rewards = np.zeros((3, 3, 3)), np.array([[1, 0, 5], [0, 2, 5], [-penalty] * 3])
    moves[:2, :2, :2], moves[:, 2, 2], moves[2, :, 2] = 0.5, 1, 1
    return hsvi.POMDP(moves, np.full((3, 3, 2), 0.5), rewards, [0.5, 0.5, 0], 0.5)


@pytest.mark.parametrize("options", [{}, {"lp_solver": "highs"}, {"lp_solver": "glop"}], ids=str)
def test_a_pomdp_whose_penalty_comes_a_step_late(tmp_path, options):
    options = options | {"horizon": 3, "checkpoint": tmp_path / "run.json"}
    for result in (solved(trap(1e10), **options), solved(trap(1e10), **options)):
        assert result.lower_bound <= 1 + 0.5 + 0.25 * 5 <= result.upper_bound


def test_a_checkpoint_of_format_1_that_a_penalty_stalled_goes_on_to_converge(tmp_path):
    path = shutil.copy(stored.FILES / "penalty-v1.json", tmp_path)
    with pytest.warns(UserWarning, match="its bounds are kept"):
        result = solved(trap(1e10), horizon=3, lp_solver="highs", checkpoint=path)
    assert 1.77 < result.history[0].lower_bound <= result.lower_bound <= 2.75 <= result.upper_bound


@pytest.mark.parametrize("method", ["isg-hsvi", "br-isg-hsvi"])
def test_strategy_generation_keeps_true_bounds_beside_a_late_penalty(method):
    result = hsvi.solve(trap(1e10), method, time_limit=0.5)
    assert result.lower_bound <= 2 <= result.upper_bound


def test_a_one_sided_game_with_a_penalty_in_a_hidden_state():
    plain = rooms(0)
    rewards = plain.rewards.copy()
    rewards[0, 2] = -1e10
    model = hsvi.OneSidedPOSG(plain.transitions.toarray(), rewards, plain.start, 0.5)
    result = solved(model, horizon=2)
    oracles.assert_certified(result.policy.game, result)


def test_bounds_at_an_occupancy_state_hold_beside_clipped_penalties():
    model = with_forbidden_actions(models.random_posg(1), 0)
    rewards = model.rewards.copy()
    rewards[:, -1, 0] -= 1e9
    tables = model.transitions.toarray(), model.observations.toarray()
    solver = hsvi.HSVISolver(hsvi.POSG(*tables, rewards, model.start, model.discount), horizon=2)
    result = solver.solve()
    lower, upper = solver.bounds_at(solver.initial_occupancy())
    assert result.converged
    assert lower <= result.upper_bound
    assert result.lower_bound <= upper
