"""Liar's Dice by hands, against OpenSpiel and against the stages of its stepped world states."""

import itertools
import pickle
from collections import Counter

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import evaluate_bots

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.cuts import ladder_hsvi
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.games.liars_dice import LiarsDice
from openspiel_hsvi.games.liars_dice.search import Dice
from openspiel_hsvi.games.liars_dice.stages import Bidding, BiddingGraph
from openspiel_hsvi.occupancy.stage import LEAST, MOST, UNIFORM_0, UNIFORM_1
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from tests.support import oracles

RULES = "reset-face", "reset-quantity"


def named(count, sides, rule=RULES[0]):
    return f"liars_dice(numdice={count},dice_sides={sides},bidding_rule={rule})"


def bidding(name):
    found = Dice(open_problem(GameSpec(name, factoring="built-in")).rules, Budget())
    return found.hands, Bidding(found.chances, found.matches, found.needed)


def dense(matrix):
    array = np.zeros((matrix.rows.max(initial=0) + 1, matrix.columns.max(initial=0) + 1, 4))
    np.add.at(
        array, matrix[:2], matrix.values if matrix.values.ndim > 1 else matrix.values[:, None]
    )
    return array


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("count", "sides"), [(1, 1), (1, 6), (2, 3), (3, 2)])
def test_every_roll_and_call_pays_what_openspiel_does(count, sides, rule):
    game = pyspiel.load_game(named(count, sides, rule))
    (hands, rules), deals = bidding(game), Counter()
    assert rules.num_bids == game.num_distinct_actions() - 1
    for roll in itertools.product(range(sides), repeat=2 * count):
        state, chance = game.new_initial_state(), 1.0
        for face in roll:
            chance *= dict(state.chance_outcomes())[face]
            state.apply_action(face)
        pair = tuple(hands.index(tuple(sorted(own))) for own in (roll[:count], roll[count:]))
        deals[pair] += chance
        for bid in range(rules.num_bids):
            won = 1 if rules.is_true(bid)[pair] else -1
            assert state.child(bid).child(rules.num_bids).returns()[0] == won
            if bid:
                assert state.child(0).child(bid).child(rules.num_bids).returns()[1] == won
    assert np.allclose(list(deals.values()), [rules.chances[[*pair]].prod() for pair in deals])


@pytest.mark.long
@pytest.mark.parametrize("rule", RULES)
def test_the_stages_and_envelopes_are_those_of_the_stepped_world(rule):
    problem = open_problem(GameSpec(named(2, 3, rule), factoring="built-in"))
    method = ladder_hsvi.FactoredHsvi(problem, Job(spec=GameSpec(problem.game)), Budget())
    stepped, graph = (
        method._search._rungs[0].graph,
        BiddingGraph(bidding(problem.game)[1], Budget()),
    )
    numbers, queue = {0: 0}, [0]
    for index in queue:
        later = stepped.stage(index).successors, graph.stage(numbers[index]).successors
        for theirs, ours in zip(*(own.tolist() for own in later), strict=True):
            queue += [theirs] * (theirs not in numbers)
            assert numbers.setdefault(theirs, ours) == ours
    method._values.renew()
    stepped.forget_envelopes()
    for index, number in numbers.items():
        theirs, ours = stepped.stage(index), graph.stage(number)
        envelopes = stepped.envelope(index).payoffs, graph.envelope(number).payoffs
        pairs = [envelopes, (theirs.payoffs, ours.payoffs)]
        for one, other in pairs + list(zip(theirs.exits, ours.exits, strict=True)) * (index > 0):
            assert dense(one) == pytest.approx(dense(other), abs=1e-12)
        for one, other in zip(theirs.treeplexes, ours.treeplexes, strict=True):
            assert np.array_equal(one.starts, other.starts)


def test_a_mirror_is_its_stage_with_the_seats_exchanged():
    graph = BiddingGraph(bidding(named(2, 3))[1], Budget())
    assert graph.mirror(0) is graph.mirror(1) is None
    for index in range(2, 2 + 2 * 12):
        stage, mirror = graph.stage(index), graph.stage(graph.mirror(index))
        assert mirror.successors.tolist() == [graph.mirror(k) for k in stage.successors]
        assert np.array_equal(mirror.scales, stage.scales)
        assert np.array_equal(dense(mirror.payoffs), -dense(stage.payoffs.transposed()))
        for p in (0, 1):
            assert np.array_equal(mirror.ports[p], stage.ports[1 - p])
            assert np.array_equal(mirror.exits[p], stage.exits[1 - p])
            for field in ("parents", "starts", "times"):
                both = mirror.treeplexes[p], stage.treeplexes[1 - p]
                assert np.array_equal(*(getattr(own, field) for own in both))
        one, other = graph.envelope(index).payoffs, graph.envelope(graph.mirror(index)).payoffs
        exchanged = dense(other.transposed())[:, :, [MOST, LEAST, UNIFORM_1, UNIFORM_0]]
        assert np.array_equal(dense(one), -exchanged)


@pytest.mark.parametrize("name", [named(1, 1), named(1, 4, RULES[1]), named(2, 2, RULES[1])])
def test_each_iteration_is_certified(name):
    solver = hsvi.HSVISolver(name, 1e-6, factoring="built-in")
    oracle = oracles.BestResponse(pyspiel.load_game(name))
    while True:
        policy = pickle.loads(pickle.dumps(solver.current_policy()))
        oracle.assert_achieves(policy, solver.lower_bound, solver.upper_bound)
        if solver.gap <= 1e-6:
            break
        solver.evaluate_and_update_policy()


def test_rules_that_are_not_openspiels_are_refused(monkeypatch):
    problem = open_problem(GameSpec(named(3, 3, RULES[1]), factoring="built-in"))
    parameters = problem.game.get_parameters() | {"bidding_rule": RULES[0]}
    monkeypatch.setattr(pyspiel.Game, "get_parameters", lambda _: parameters)
    with pytest.raises(hsvi.InputError, match="the payoffs of the history"):
        Dice(problem.rules, Budget())


@pytest.mark.long
@pytest.mark.filterwarnings("error")
def test_a_checkpoint_of_the_stepped_world_goes_on_with_its_cuts(monkeypatch, tmp_path):
    name, path = named(2, 3), tmp_path / "checkpoint.json"
    with monkeypatch.context() as patch:
        patch.setattr(LiarsDice, "hsvi", lambda *_: None)
        first = hsvi.solve(name, epsilon=0.05, checkpoint=path)
    method = ladder_hsvi.start_on_factoring(
        open_problem(GameSpec(name, factoring="built-in")), Job(spec=GameSpec(name)), Budget()
    )
    method.restore(policy_file.document_of(policy_file.read_json(path), path)["search"])
    assert method.bounds() == pytest.approx((first.lower_bound, first.upper_bound), abs=1e-12)
    assert hsvi.nash_conv(name, method.policy()) == pytest.approx(
        hsvi.nash_conv(name, first.policy)
    )
    for epsilon in (1e-2, 1e-5):
        result = hsvi.solve(name, epsilon=epsilon, checkpoint=path)
        assert result.converged
        assert hsvi.nash_conv(name, result.policy) <= result.gap


def test_five_dice_start_without_stepping_a_world_state():
    game = pyspiel.load_game("liars_dice(numdice=5)")
    solver = hsvi.HSVISolver(game)
    assert -1 < solver.lower_bound < 0 < solver.upper_bound
    bots = [solver.current_policy().bot(player, seed=player) for player in (0, 1)]
    returns = evaluate_bots.evaluate_bots(game.new_initial_state(), bots, np.random.default_rng(0))
    assert sorted(returns) == [-1, 1]
