"""Users' rules and generators, parameters in a method's name, and the limit on iterations."""

import functools
import itertools
import json

import numba
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import cfr, discounted_cfr, exploitability

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.algorithms.rule import fingerprint
from openspiel_hsvi.cli.main import main
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.budget import Budget
from tests.support import oracles

KUHN = pyspiel.load_game("kuhn_poker")


def regret_matching(values, strategy, memory, t, floor=0.0, fault=0):
    """CFR+, or with a floor of -inf CFR. `fault` spoils it, at the third iteration."""
    value = total = 0.0
    for a in range(len(values)):
        value += strategy[a] * values[a]
    for a in range(len(values)):
        memory[a, 0] = max(memory[a, 0] + (values[a] - value), floor)
        total += max(memory[a, 0], 0.0)
    for a in range(len(values)):
        strategy[a] = max(memory[a, 0], 0.0) / total if total > 0 else 1 / len(values)
    if fault and t == 3:
        if fault == 1:
            strategy[0] += 0.5
        if fault == 2:
            strategy[0], strategy[1] = -1.0, 2.0
        if fault == 3:
            strategy[0] = np.nan
        if fault == 4:
            return np.nan
        if fault == 5:
            memory[0, 0] = np.nan
        if fault == 6:
            strategy[len(values)] = 0.0
    return value


RULE = hsvi.Rule(regret_matching)


def fictitious_play(form):
    plans = [own.uniform() for own in form.treeplexes]
    for t in itertools.count(2):
        for p in (0, 1):
            response = form.treeplexes[p].best_response(form.gradient(p, plans[1 - p]))
            plans[p] += (response - plans[p]) / t
        yield plans


def traced(game, method, iterations, **options):
    """The exploitabilities of the average and the last iterate, as an experiment measures them."""
    found = {}

    def watch(run):
        found[run.method.iterations] = anytime.exploitabilities(run.method)

    spec = GameSpec(game, factoring=options.pop("factoring", "auto"))
    job = Job(spec=spec, method=method, epsilon=0, iterations=iterations, **options)
    job.run(Budget(on_pause=lambda _: None), watch)
    return found


@pytest.mark.parametrize(
    ("method", "theirs"),
    [
        (RULE, cfr.CFRPlusSolver),
        (hsvi.Rule(regret_matching, average=0, floor=-np.inf), cfr.CFRSolver),
        (
            hsvi.Rule(regret_matching, average=0, alternating=False, floor=-np.inf),
            lambda game: cfr._CFRSolver(game, False, False, False),
        ),
        ("cfr(beta=-inf, gamma=1)", cfr.CFRPlusSolver),
        (
            "dcfr(alpha=2,beta=0.5,gamma=3)",
            lambda game: discounted_cfr.DCFRSolver(game, alpha=2, beta=0.5, gamma=3),
        ),
    ],
)
def test_the_iterates_are_those_of_openspiel(method, theirs):
    solver = theirs(KUHN)
    for _ in range(13):
        solver.evaluate_and_update_policy()
    policies = solver.average_policy(), solver.current_policy()
    expected = [exploitability.exploitability(KUHN, policy) for policy in policies]
    assert traced("kuhn_poker", method, 13)[13] == pytest.approx(expected, abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(
    ("game", "factoring"),
    [
        ("liars_dice(dice_sides=3)", "built-in"),
        # Odd stakes keep regrets from cancelling, where rounding would decide.
        ("universal_poker(numRanks=3,numSuits=2,blind=101 37,stack=1013 1013)", "built-in"),
        ("dark_hex(board_size=2)", "built-in"),
        ("hsvi_adversarial_tiger(horizon=6)", "auto"),
    ],
)
def test_a_rule_is_the_built_in_method_on_every_kind_of_form(game, factoring):
    ours = traced(game, RULE, 5, factoring=factoring)
    assert ours[5] == pytest.approx(traced(game, "cfr+(fold=False)", 5, factoring=factoring)[5])


@pytest.mark.long
@pytest.mark.parametrize("alternating", [True, False])
def test_threads_change_no_iterate_of_a_rule(alternating, monkeypatch):
    rule = RULE.replace(alternating=alternating)
    alone = traced("leduc_poker", rule, 12)
    monkeypatch.setattr(threads, "LEAST_WORK", 1)
    assert traced("leduc_poker", rule, 12)[12] == pytest.approx(alone[12])
    with pytest.raises(hsvi.InputError, match="no distribution"):
        hsvi.solve("leduc_poker", rule.replace(fault=1))


@pytest.mark.long
def test_a_rule_of_numpy_expressions_is_the_same_method():
    def expressions(values, strategy, memory, t):
        value = (strategy * values).sum()
        memory[:, 0] = np.maximum(memory[:, 0] + (values - value), 0)
        total = memory[:, 0].sum()
        strategy[:] = memory[:, 0] / total if total > 0 else np.ones(len(values)) / len(values)
        return value

    found = traced("kuhn_poker", hsvi.Rule(expressions), 20)
    assert found[20] == pytest.approx(traced("kuhn_poker", "cfr+", 20)[20])


@pytest.mark.parametrize(
    ("method", "name"), [(RULE, "regret_matching"), (fictitious_play, "fictitious_play")]
)
def test_a_user_s_method_is_certified_under_its_name(method, name, tmp_path):
    result = hsvi.solve("kuhn_poker", method, epsilon=0.01)
    assert (result.method, result.converged) == (name, True)
    oracles.assert_certified("kuhn_poker", result)
    result.save(tmp_path / "policy.json")
    assert hsvi.nash_conv("kuhn_poker", hsvi.load_policy(tmp_path / "policy.json")) <= result.gap


@pytest.mark.parametrize("method", [RULE, fictitious_play])
def test_a_penalty_does_not_stall_a_user_s_method(method):
    payoffs = [[3, -1, 2], [-1, 1, 0.5], [-1e12, 5, 5]]
    result = hsvi.solve(payoffs, method, epsilon=0.1, iterations=5000)
    assert result.converged
    assert result.lower_bound <= 1 / 3 <= result.upper_bound


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (1, "no distribution.* at player 0's information state '"),
        (2, r"no distribution, but \[-1.0, 2.0\]"),
        (3, r"no distribution, but \[nan"),
        (4, "returned NaN .* at player 0's information state '"),
        (5, "NaN.* information state '"),
        (6, "IndexError"),
    ],
)
def test_a_faulty_rule_is_refused_with_its_state(fault, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve("kuhn_poker", RULE.replace(fault=fault), iterations=3)


def test_a_rule_that_does_not_compile_is_refused_with_its_line():
    def update(values, strategy, memory, t):
        return values.maximum()

    line = update.__code__.co_firstlineno + 1
    with pytest.raises(
        hsvi.InputError, match=rf"(?s)not compile.*maximum.*methods.py\", line {line}"
    ):
        hsvi.solve("kuhn_poker", hsvi.Rule(update))
    with pytest.raises(hsvi.InputError, match="returns none"):
        hsvi.solve("kuhn_poker", hsvi.Rule(lambda values, strategy, memory, t: None))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hsvi.Rule(regret_matching, flor=1), "no parameter 'flor'.*floor, fault"),
        (lambda: hsvi.Rule(lambda v, s, m, t, eta: 0), "no value for its parameter eta"),
        (lambda: hsvi.Rule(lambda v, s: 0), "other arguments"),
        (lambda: hsvi.Rule(lambda v, s, m, t, average=1: 0), "parameter average.*Rename"),
        (lambda: hsvi.Rule(lambda v, s, m, t: (s := v)[0] + s[0]), r"assigns to s.*s\[:\] ="),
        (lambda: RULE.replace(memory=-1), "memory cannot be -1"),
        (lambda: hsvi.Rule("cfr"), "no function"),
        (lambda: hsvi.Rule(regret_matching, memory=-1), "memory cannot be -1"),
        (lambda: hsvi.Rule(regret_matching, average=np.nan), "average cannot be nan"),
        (lambda: hsvi.solve(KUHN, regret_matching), r"hsvi.Rule\(regret_matching\)"),
        (lambda: hsvi.solve(KUHN, 3), "method cannot be 3"),
        (lambda: hsvi.solve(KUHN, "dcfr(delta=1)"), "are alpha, beta, gamma, fold"),
        (lambda: hsvi.solve(KUHN, "hsvi(alpha=1)"), "It has none"),
        (lambda: hsvi.solve(KUHN, "dcfr(alpha=x)"), "alpha of dcfr cannot be 'x'"),
        (lambda: hsvi.solve(KUHN, "dcfr(gamma=nan)"), "gamma of dcfr cannot be nan"),
        (lambda: hsvi.solve(KUHN, "dcfr(alpha=1,alpha=2)"), "alpha twice"),
        (lambda: hsvi.solve(KUHN, "dcfr(alpha=1"), "Write its parameters"),
        (lambda: hsvi.solve(KUHN, "dcfr(2)"), "Write its parameters"),
        (lambda: hsvi.solve(KUHN, "cfr", iterations=0.5), "iterations must be a whole"),
        (lambda: hsvi.solve(KUHN, "cfr", epsilon=0), "Only with a limit"),
        (lambda: hsvi.solve(KUHN, fictitious_play, seed=1), "takes no seed"),
        (lambda: hsvi.solve(KUHN, fictitious_play, checkpoint="c.json"), "takes no checkpoint"),
    ],
)
def test_a_bad_method_is_refused_by_name(make, message):
    with pytest.raises(hsvi.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, y: None, "no pair of plans at iteration 2, but None"),
        (lambda x, y: [x], "no pair of plans"),
        (lambda x, y: (x, 2 * y), "plan of player 1"),
        (lambda x, y: (x * np.nan, y), "plan of player 0"),
        (lambda x, y: (x[1:], y), "plan of player 0"),
        (lambda x, y: 1 / 0, r"methods.py:\d+: the method spoilt fails: ZeroDivisionError"),
    ],
)
def test_a_generator_that_yields_no_plan_is_refused(spoil, message):
    def spoilt(form):
        plans = [own.uniform() for own in form.treeplexes]
        yield from (plans, spoil(*plans), plans)

    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve("kuhn_poker", spoilt)


def test_a_generator_that_ends_has_stalled_unless_it_yielded_nothing():
    result = hsvi.solve("kuhn_poker", lambda form: itertools.islice(fictitious_play(form), 7))
    assert (result.stop_reason, result.iterations) == ("stalled", 7)
    oracles.assert_certified("kuhn_poker", result)
    with pytest.raises(hsvi.InputError, match="ends before it yields"):
        hsvi.solve("kuhn_poker", lambda form: iter(()))


def test_a_generator_gets_the_seed_and_stops_at_the_time_limit():
    seeds = []

    def endless(form, seed):
        seeds.append(seed)
        yield from itertools.islice(fictitious_play(form), 3)
        while True:
            form.gradient(0, form.treeplexes[1].uniform())

    result = hsvi.solve("kuhn_poker", endless, time_limit=0.3, seed=7)
    assert (result.stop_reason, result.iterations, seeds) == ("time_limit", 3, [7])
    for method in (endless, functools.partial(endless, seed=5)):
        hsvi.solve("kuhn_poker", method, iterations=1)
    assert seeds == [7, 0, 5]


@pytest.mark.parametrize("compiled", [numba.njit, numba.vectorize])
def test_a_rule_whose_helper_is_edited_is_compiled_again(compiled):
    def calling(helper):
        helper = compiled(helper)
        return fingerprint(lambda values, strategy, memory, t: helper(values[0]))

    first, same, other = map(calling, (lambda x: x + 1, lambda x: x + 1, lambda x: x + 2))
    assert first == same != other


@pytest.mark.parametrize("method", ["hsvi", "omg-hsvi", "cfr+", "auto", RULE, fictitious_play])
def test_a_run_makes_no_more_than_its_iterations(method):
    game = "leduc_poker" if method == "hsvi" else "kuhn_poker"
    result = hsvi.solve(game, method, epsilon=0, iterations=3)
    expected = ("stalled", 1) if method == "auto" else ("iteration_limit", 3)  # That is the LP.
    assert (result.stop_reason, result.iterations) == expected
    oracles.assert_certified(game, result)


def test_auto_takes_an_epsilon_of_0_with_a_time_limit():
    result = hsvi.solve("hsvi_mabc(horizon=5)", "auto", epsilon=0, time_limit=0.3)
    assert result.stop_reason == "time_limit"


def test_epsilon_0_runs_all_the_iterations_of_a_solved_game():
    assert hsvi.solve([[1, -1], [-1, 1]], "cfr+", epsilon=0, iterations=37).iterations == 37


def test_an_experiment_measures_every_method_at_the_same_iterations():
    expected = [*range(1, 20), *range(20, 50, 2), 50, 55, 57]
    for method in ("dcfr", RULE, fictitious_play):
        assert list(traced("kuhn_poker", method, 57)) == expected


@pytest.mark.parametrize("method", [RULE, "dcfr(alpha=2)"])
def test_a_checkpoint_goes_on_as_one_run_would_and_only_for_the_same_method(method, tmp_path):
    path, options = tmp_path / "run.json", {"epsilon": 0, "iterations": 60}
    hsvi.solve("kuhn_poker", method, epsilon=0, iterations=20, checkpoint=path)
    resumed = hsvi.solve("kuhn_poker", method, checkpoint=path, **options)
    whole = hsvi.solve("kuhn_poker", method, **options)
    assert (resumed.iterations, resumed.gap) == (60, pytest.approx(whole.gap))
    before = path.read_bytes()
    with pytest.raises(hsvi.InputError, match="another checkpoint"):
        hsvi.solve("kuhn_poker", RULE.replace(floor=-1.0), checkpoint=path)
    assert path.read_bytes() == before


def test_the_command_line_takes_a_file_s_method_and_a_checkpoint_never_runs_it(tmp_path, capsys):
    (file := tmp_path / "mine.py").write_text(
        "import openspiel_hsvi as hsvi\n"
        f"from {__name__} import regret_matching\n"
        "print('ran', file=__import__('sys').stderr)\n"
        "rule = hsvi.Rule(regret_matching)\n"
    )
    command = ["solve", "kuhn_poker", "--json", "--checkpoint", str(tmp_path / "run.json")]
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--method", f"{file}:rule(floor=-inf, average=0)", "--iterations", "30"])
    printed = capsys.readouterr()
    fields, plain = json.loads(printed.out), hsvi.solve("kuhn_poker", "cfr", iterations=30)
    assert fields["method"] == f"{file}:rule(floor=-inf,average=0)"
    assert (fields["gap"], printed.err.count("ran")) == (pytest.approx(plain.gap), 1)
    with pytest.raises(SystemExit, match="2"):
        main([*command, "--method", "auto"])
    assert "ran\n" not in capsys.readouterr().err
