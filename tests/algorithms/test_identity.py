"""No store answers for another game: each notices a change, or is still right."""

import contextlib
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pyspiel
import pytest
from hypothesis import given, settings, strategies as st
from open_spiel.python import policy as policy_lib
from scipy import sparse

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.anytime import Run
from openspiel_hsvi.evaluation.saved import evaluate_file
from openspiel_hsvi.runtime.budget import Budget
from tests.support import games, models, one_sided, oracles, stored
from tests.support.factored import random_factored
from tests.support.tree_game import CHANCE, SIMULTANEOUS, TERMINAL

SEEDS = st.integers(0, 10**6)


def assert_notices_or_is_right(tmp_path, make, change, achieved, **options):
    """`make()` gives a game, and `change(game)` another. `achieved` gives a policy's bounds."""
    game, path = make(), tmp_path / "run.json"
    path.unlink(missing_ok=True)
    first = hsvi.solve(game, epsilon=0.3, checkpoint=path, **options)
    hsvi.nash_conv(game, hsvi.load_policy(path, game, factoring=options.get("factoring")))
    other, slack = change(game), 1e-9

    with contextlib.suppress(hsvi.InputError):
        loaded = hsvi.load_policy(path, other, factoring=options.get("factoring"))
        lower, upper = achieved(other, loaded)
        assert first.lower_bound - slack <= lower <= upper + slack <= first.upper_bound + 2 * slack
    with contextlib.suppress(hsvi.InputError), warnings.catch_warnings(action="ignore"):
        result = hsvi.solve(other, checkpoint=path, **options)
        lower, upper = achieved(other, result.policy)
        assert (
            result.lower_bound - slack <= lower <= upper + slack <= result.upper_bound + 2 * slack
        )
    with contextlib.suppress(hsvi.InputError):
        policy = hsvi.solve(other, epsilon=0.3, **options).policy
        lower, upper = achieved(other, policy)
        assert hsvi.nash_conv(other, policy) == pytest.approx(upper - lower, abs=slack)


def by_openspiel(game, policy):
    game = hsvi.to_openspiel(game) if isinstance(game, str) else game
    return oracles.BestResponse(hsvi.with_full_recall(game)).bounds(policy)


def nodes_of(node):
    yield node
    for child in node.children:
        for own in child if node.player == SIMULTANEOUS else [child]:
            yield from nodes_of(own)


def change_a_node(game, generator):
    """In place, so that even the object is the same."""
    nodes = list(nodes_of(game.root))
    node = nodes[generator.integers(len(nodes))]
    if node.player == TERMINAL:
        changes = {"rewards": (node.rewards[0] + 1, node.rewards[1] - 1)}
    elif node.player == CHANCE:
        changes = {"chances": node.chances[::-1]}
    elif generator.random() < 0.5:
        changes = {"children": node.children[::-1]}
    else:  # Two information states swap their strings.
        twins = [own for own in nodes if own.player == node.player]
        twin = twins[generator.integers(len(twins))]
        swap = {node.keys: twin.keys, twin.keys: node.keys}
        for own, keys in [(own, swap.get(own.keys, own.keys)) for own in set(twins)]:
            vars(own).update(keys=keys)
        return game
    vars(node).update(vars(replace(node, **changes)))
    return game


@pytest.mark.long
@settings(max_examples=15)
@given(SEEDS)
def test_a_python_game_with_one_change(tmp_path_factory, seed):
    assert_notices_or_is_right(
        tmp_path_factory.mktemp("tree"),
        lambda: games.random_game(seed, depth=3),
        lambda game: change_a_node(game, np.random.default_rng(seed)),
        by_openspiel,
    )


@pytest.mark.long
@settings(max_examples=4)
@given(SEEDS, st.booleans())
def test_a_factored_game_with_one_change(tmp_path_factory, seed, hidden):
    game, factoring = random_factored(seed, hidden, depth=2)

    def change(game):
        """A world state pays otherwise, so the factoring stays right."""
        worlds = sorted(set(factoring.worlds.values()))
        world = worlds[seed % len(worlds)]
        for node in (node for node, own in factoring.worlds.items() if own == world):
            for outcome in node.children[0][0].children:
                vars(outcome).update(rewards=(outcome.rewards[0] / 2, outcome.rewards[1] / 2))
        return game

    folder = tmp_path_factory.mktemp("factored")
    assert_notices_or_is_right(folder, lambda: game, change, by_openspiel, factoring=factoring)


EFG = """EFG 2 R "g" {{ "a" "b" }} ""
c "" 1 "" {{ "x" {0}/5 "y" {1}/5 }} 0
p "" 1 {2} "" {{ "{4}" "{5}" }} 0
t "" 1 "" {{ {6} -{6} }}
t "" 2 "" {{ 2 -2 }}
p "" 1 {3} "" {{ "l" "r" }} 0
t "" 3 "" {{ 0 0 }}
t "" 4 "" {{ 1 -1 }}
"""
FIRST = 1, 4, 1, 2, "l", "r", 3


@pytest.mark.parametrize(
    "form", ["{}", "efg_game(filename={})", "misere(game=efg_game(filename={}))"]
)
@pytest.mark.parametrize(
    "change",
    [{0: 4, 1: 1}, {2: 2, 3: 1}, {4: "r", 5: "l"}, {6: 1}],
    ids=["chance", "sets", "names", "payoff"],
)
def test_a_gambit_file_with_one_change(tmp_path, form, change):
    def write(changes):
        own = (changes.get(place, value) for place, value in enumerate(FIRST))
        (tmp_path / "g.efg").write_text(EFG.format(*own))
        return form.format(tmp_path / "g.efg")

    assert_notices_or_is_right(tmp_path, lambda: write({}), lambda _: write(change), by_openspiel)


@pytest.mark.long
@settings(max_examples=15)
@given(SEEDS, st.sampled_from(["rewards", "start", "discount", "partitions", "names"]))
def test_a_one_sided_game_with_one_change(tmp_path_factory, seed, part):
    def change(game):
        rewards, start, discount = game.rewards.toarray(), game.start.copy(), game.discount
        partitions, names, legal = game.partitions, game.action_names, game.legal_actions
        if part == "rewards":
            rewards.flat[np.abs(rewards).argmax()] *= -1
        elif part == "start":
            start[start > 0] = start[start > 0][::-1]
        elif part == "discount":
            discount /= 2
        elif part == "partitions":
            partitions, legal = partitions.max() - partitions, (legal[0][::-1], legal[1])
        else:
            names = [own[::-1] for own in names]
        return hsvi.OneSidedPOSG(
            game.transitions,
            rewards,
            start,
            discount,
            partitions=partitions,
            action_names=names,
            legal_actions=legal,
        )

    assert_notices_or_is_right(
        tmp_path_factory.mktemp("one-sided"),
        lambda: one_sided.random_one_sided(seed),
        change,
        lambda game, policy: one_sided.best_response_bounds(game, policy, 2),
        horizon=2,
    )


@pytest.mark.long
@settings(max_examples=20)
@given(SEEDS, st.sampled_from(["rewards", "observations", "values"]))
def test_a_posg_with_one_change(tmp_path_factory, seed, part):
    def change(game):
        observations, rewards = game.observations.toarray(), game.rewards.copy()
        rewards.flat[0] += part == "rewards"
        if part == "observations":
            observations[0] = observations[0, :, :, ::-1]
        values = "cost" if part == "values" else "reward"
        return hsvi.POSG(game.transitions, observations, rewards, game.start, values=values)

    assert_notices_or_is_right(
        tmp_path_factory.mktemp("posg"),
        lambda: models.random_posg(seed, discount=1.0),
        change,
        lambda game, policy: models.best_response_bounds(game, policy, 2),
        horizon=2,
    )


def convex(prize=3.0, factor=(1, 0), second="b", values="reward", column=1):
    """Player 0 picks a door, behind which player 1 picks one of two."""
    simplex, payoffs = hsvi.Polyhedron.simplex(2), np.zeros((2, 2))
    payoffs[0, column] = prize
    one, other = (hsvi.ConvexNode((None, u), p) for u, p in (("b", [1, 0]), (second, [0, 2])))
    edges = [
        hsvi.ConvexEdge(one, factors=(factor, None)),
        hsvi.ConvexEdge(other, factors=(factor[::-1], None)),
    ]
    root = hsvi.ConvexNode(("a", "a"), sparse.csr_array(payoffs), edges)
    return hsvi.ConvexGame(root, ({"a": simplex}, dict.fromkeys("abc", simplex)), values=values)


@pytest.mark.parametrize(
    "change",
    [{"prize": 3 + 1e-9}, {"factor": (0, 1)}, {"second": "c"}, {"values": "cost"}, {"column": 0}],
    ids=str,
)
def test_a_convex_game_with_one_change_is_refused(tmp_path, change):
    hsvi.solve(convex(), "lp").save(tmp_path / "policy.json")
    for same in (convex(), hsvi.canonical_form(convex())):
        assert hsvi.load_policy(tmp_path / "policy.json", same).action(
            0, "a"
        ).sum() == pytest.approx(1)
    with pytest.raises(hsvi.InputError, match="another game"):
        hsvi.load_policy(tmp_path / "policy.json", convex(**change))


def test_a_model_of_costs_is_not_taken_for_its_negation(tmp_path):
    game, found = hsvi.read_model(models.GAMES / "mabc.dpomdp"), []
    for sign, values in ((1, "reward"), (-1, "cost")):
        own = hsvi.POSG(
            game.transitions, game.observations, sign * game.rewards, game.start, values=values
        )
        hsvi.write_model(own, path := tmp_path / "game.dpomdp")
        hsvi.solve(path, horizon=2).save(tmp_path / "policy.json")
        found.append(
            evaluate_file(
                str(path),
                tmp_path / "policy.json",
                None,
                horizon=None,
                discount=None,
                max_histories=10**6,
            )[:2]
        )
    assert found[0][0] != 0
    assert found[1] == pytest.approx((-found[0][1], -found[0][0]))


def test_a_kept_conversion_does_not_lift_the_limit_on_histories():
    uniform = policy_lib.UniformRandomPolicy(pyspiel.load_game("kuhn_poker"))
    hsvi.nash_conv("kuhn_poker", uniform)
    with pytest.raises(hsvi.InputError, match="too large"):
        hsvi.nash_conv("kuhn_poker", uniform, max_histories=10)


POKER = {
    "betting": "limit",
    "numRounds": 1,
    "blind": "1 1",
    "raiseSize": "1",
    "firstPlayer": "1",
    "maxRaises": "1",
    "numSuits": 1,
    "numRanks": 3,
    "numHoleCards": 1,
    "numBoardCards": "0",
}
REPEATED = {"num_repetitions": 2, "enable_infostate": True}
AWKWARD = {
    "digits in a string": lambda: pyspiel.load_game("universal_poker", POKER),
    "two thirds": lambda: pyspiel.load_game(
        "add_noise", {"game": {"name": "kuhn_poker"}, "epsilon": 2 / 3, "seed": 1}
    ),
    "a model's two thirds": lambda: pyspiel.load_game("hsvi_tiger", {"discount": 2 / 3}),
    "a tiny number": lambda: pyspiel.load_game("hsvi_tiger", {"discount": 1e-17}),
    "no stage game": lambda: pyspiel.create_repeated_game("matrix_rps", {"num_repetitions": 2}),
    "enable_infostate": lambda: pyspiel.create_repeated_game("matrix_rps", REPEATED),
    "turn-based": lambda: pyspiel.convert_to_turn_based(AWKWARD["enable_infostate"]()),
    "a wrapper's string": lambda: "restricted_nash_response(game=kuhn_poker(),p=0.5)",
    "an efg file": lambda: stored.FILES / "v1" / "guard.efg",
    "an nfg file": lambda: stored.FILES / "v1" / "guard.nfg",
}


@pytest.mark.long
@pytest.mark.parametrize("name", AWKWARD)
def test_a_game_whose_string_does_not_round_trip_loads_and_unpickles(tmp_path, name):
    solver = hsvi.HSVISolver(AWKWARD[name]())
    result = solver.solve()
    result.save(tmp_path / "policy.json")
    expected = stored.answers(result.policy)
    assert stored.answers(hsvi.load_policy(tmp_path / "policy.json")) == pytest.approx(expected)
    for own in (result.policy, result.policy.to_tabular()):
        assert stored.answers(pickle.loads(pickle.dumps(own))) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(solver)).gap == solver.gap


@pytest.mark.parametrize(
    "load", [str, lambda path: pyspiel.load_game(f"efg_game(filename={path})")]
)
def test_a_pickle_does_not_outlive_its_games_file(tmp_path, load):
    (tmp_path / "g.efg").write_text(EFG.format(*FIRST))
    data = pickle.dumps(hsvi.solve(load(tmp_path / "g.efg")).policy)
    (tmp_path / "g.efg").write_text(EFG.format(*FIRST[:-1], 0))
    with pytest.raises(hsvi.InputError, match="has changed since it was pickled"):
        pickle.loads(data)


def test_a_policy_that_would_not_unpickle_does_not_pickle():
    policy = hsvi.solve(pyspiel.load_efg_game(pyspiel.get_kuhn_poker_efg_data())).policy
    with pytest.raises(pickle.PicklingError, match="cannot be loaded again"):
        pickle.dumps(policy)


def test_a_matrix_game_is_not_taken_for_the_game_whose_name_it_bears(tmp_path):
    game = pyspiel.extensive_to_matrix_game(pyspiel.load_game("kuhn_poker"))
    result = hsvi.solve(game)
    result.save(tmp_path / "policy.json")
    with pytest.raises(hsvi.InputError, match="no name to load"):
        hsvi.load_policy(tmp_path / "policy.json")
    assert hsvi.nash_conv(game, pickle.loads(pickle.dumps(result.policy))) <= result.gap


@pytest.mark.parametrize(
    ("game", "bounds"),
    [
        ("kuhn_poker", {"lower_bound": 0.9}),
        ("kuhn_poker", {"lower_bound": 0.9, "upper_bound": 0.9}),
        ("kuhn_poker", {"lower_bound": -0.0555}),
        ("hsvi_mabc", {"lower_bound": 0.9, "upper_bound": 0.95}),
        ("hsvi_tiger", {"lower_bound": -50.0, "upper_bound": -40.0}),
        ("oshi_zumo(coins=4)", {"lower_bound": float("nan")}),
    ],
)
def test_a_checkpoint_with_false_bounds_gives_no_result_and_is_kept(tmp_path, game, bounds):
    hsvi.solve(game, checkpoint=(path := tmp_path / "run.json"))
    stored.forge(path, lambda document: document["result"].update(bounds))
    before = path.read_bytes()
    with pytest.raises(hsvi.InputError, match=r"cross|does not achieve"):
        hsvi.solve(game, checkpoint=path)
    assert path.read_bytes() == before


def test_bounds_that_cross_by_rounding_are_widened_and_others_refused():
    class Fixed:
        name, iterations, found = "fixed", 0, (-1.0, 1.0)

        def bounds(self):
            return self.found

    run = Run(method := Fixed(), 1e-3, Budget())
    method.found = 1e-15, 0.0
    assert run.bounds() == (0.0, 1e-15)
    for method.found in [(1e-9, 0.0), (float("nan"), 0.0)]:
        with pytest.raises(hsvi.InputError, match="have crossed"):
            run.bounds()
