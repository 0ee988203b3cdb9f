import itertools

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import fictitious_play, mmd_dilated

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.baselines import BASELINES
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from tests.support import games, oracles

KUHN = pyspiel.load_game("kuhn_poker")
# It has states of one, two, three and four actions.
DICE = pyspiel.load_game("liars_dice(dice_sides=2)")
MATRIX = np.random.default_rng(0).normal(size=(4, 5))


def measured(game, method, iterations, **options):
    """The iterations at which an experiment stops, and the exploitabilities there."""
    job = Job(spec=GameSpec(game), method=method, epsilon=0, iterations=iterations, **options)
    found = {}

    def watch(run):
        found[run.method.iterations] = anytime.exploitabilities(run.method)

    job.run(Budget(on_pause=lambda _: None), watch)
    return found


@pytest.mark.parametrize(("game", "eta", "alpha"), [(KUHN, 1, 0.05), (DICE, 3, 0.2), (KUHN, 2, 0)])
def test_the_iterates_of_mmd_are_openspiels(game, eta, alpha):
    ours = measured(game, f"mmd(eta={eta},alpha={alpha})", 8)
    solver = mmd_dilated.MMDDilatedEnt(game, alpha, eta)
    for t in range(1, 9):
        average = hsvi.exploitability(game, solver.get_avg_policies())
        solver.update_sequences()
        assert ours[t] == pytest.approx((average, hsvi.exploitability(game, solver.get_policies())))


@pytest.mark.parametrize("eta", [2, 50])
def test_omd_takes_the_two_proximal_steps_of_its_paper(eta):
    def two_steps(form):
        centres = plans = [own.uniform() for own in form.treeplexes]
        while True:
            steps = [eta * form.gradient(p, plans[1 - p]) for p in (0, 1)]
            centres = [form.treeplexes[p].prox(centres[p], steps[p]) for p in (0, 1)]
            plans = [form.treeplexes[p].prox(centres[p], steps[p]) for p in (0, 1)]
            yield plans

    ours, plain = (measured(DICE, method, 10) for method in (f"omd(eta={eta})", two_steps))
    assert [last for _, last in ours.values()] == pytest.approx([x for _, x in plain.values()])


def test_the_iterates_of_fictitious_play_are_openspiels():
    # OpenSpiel leaves ties to rounding. Random payoffs have none, and Kuhn one at iteration 3.
    game = pyspiel.convert_to_turn_based(pyspiel.create_matrix_game(MATRIX, -MATRIX))
    for case, count in ((game, 20), (KUHN, 2)):
        form, solver = hsvi.SequenceFormGame(case), fictitious_play.XFPSolver(case)
        for plans in itertools.islice(BASELINES["fp"](form), count):
            solver.iteration()
            for player in (0, 1):
                assert plans[player] == pytest.approx(form.plan(solver.average_policy(), player))


@pytest.mark.parametrize("method", BASELINES)
def test_a_baseline_converges_by_default(method):
    epsilon = 0.03 if method == "fp" else 1e-9 if method == "do" else 1e-3
    for game in ("kuhn_poker", games.GOOFSPIEL_3):
        result = hsvi.solve(game, method, epsilon, iterations=10_000)
        assert (result.method, result.converged) == (method, True)
        oracles.assert_certified(game, result)


@pytest.mark.parametrize("method", BASELINES)
def test_a_baseline_is_free_of_units(method):
    for payoffs in (MATRIX, np.array([[0, -1, 2], [1, 0, -1], [-2, 1, 0]])):
        small, large = (hsvi.solve(k * payoffs, method, 0, iterations=50) for k in (1, 1000))
        assert large.lower_bound == pytest.approx(1000 * small.lower_bound, abs=1e-7)
        assert large.upper_bound == pytest.approx(1000 * small.upper_bound, abs=1e-7)


@pytest.mark.parametrize("method", [*BASELINES, "mmd(eta=1e9,alpha=0)", "omd(eta=1e9)"])
def test_a_baseline_survives_games_with_nothing_to_learn(method):
    for payoffs, value in (([[0, 0], [0, 0]], 0), ([[1, 2], [0, 1]], 1), ([[3]], 3)):
        result = hsvi.solve(payoffs, method, 0, iterations=200)
        assert result.lower_bound <= value <= result.upper_bound < result.lower_bound + 0.01


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("mmd(eta=0)", "eta of mmd"),
        ("mmd(alpha=-1)", "alpha of mmd"),
        ("omd(eta=inf)", "eta of omd"),
        ("egt(mu=nan)", "mu of egt"),
        ("fp(alternating=yes)", "alternating of fp"),
        ("omd(alpha=1)", "Its parameters are eta, average, alternating"),
        ("openspiel-os-mccfr(exploration=2)", "exploration of openspiel-os-mccfr"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(method, cause):
    with pytest.raises(hsvi.InputError, match=cause):
        hsvi.solve("kuhn_poker", method)


@pytest.mark.parametrize(
    ("method", "start"),
    [
        ("openspiel-es-mccfr", lambda: pyspiel.ExternalSamplingMCCFRSolver(DICE, 7)),
        ("openspiel-os-mccfr", lambda: pyspiel.OutcomeSamplingMCCFRSolver(DICE, seed=7)),
        (
            "openspiel-os-mccfr(exploration=0.3)",
            lambda: pyspiel.OutcomeSamplingMCCFRSolver(DICE, 0.3, 7),
        ),
    ],
)
def test_mccfr_is_openspiels_with_the_same_seed(method, start):
    ours, solver = measured(DICE, method, 25, seed=7), start()
    assert list(ours) == [*range(1, 21), 22, 24, 25]
    for t in range(1, 26):
        solver.run_iteration()
        if t in ours:
            expected = pyspiel.exploitability(DICE, solver.average_policy())
            assert ours[t] == (pytest.approx(expected), None)
    result = hsvi.solve(games.GOOFSPIEL_3, method, 0, iterations=333)
    assert (result.iterations, result.stop_reason) == (333, "iteration_limit")
    oracles.assert_certified(games.GOOFSPIEL_3, result)
    with pytest.raises(hsvi.InputError, match="smaller seed"):
        hsvi.solve(KUHN, method, seed=2**31)


@pytest.mark.parametrize("method", ["cfr", "cfr+"])
def test_openspiels_cfr_is_measured_as_ours_is(method):
    ours, theirs = (measured(KUHN, name, 23) for name in (method, f"openspiel-{method}"))
    assert list(ours) == list(theirs)
    assert np.array([*theirs.values()]) == pytest.approx(np.array([*ours.values()]))
    assert hsvi.solve(KUHN, f"openspiel-{method}", 0, iterations=23).iterations == 23
