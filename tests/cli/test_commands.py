import dataclasses
import io
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli import display
from tests.support import games, models

BLUFF = str(Path(__file__).parents[2] / "games" / "bluff.py")


def test_leduc_is_solved_and_checked(run):
    status, out, err = run(
        "solve", "leduc_poker", "--epsilon", "1e-4", "--check", "--check-time-limit", "2", "--json"
    )
    fields = json.loads(out)
    assert (status, err) == (0, "")
    assert (fields["method"], fields["converged"], fields["check"]["passed"]) == (
        "hsvi",
        True,
        True,
    )
    assert fields["gap"] == fields["upper_bound"] - fields["lower_bound"] <= 1e-4
    for row in [fields, *fields["check"]["rows"]]:
        assert row["lower_bound"] - 1e-9 <= games.LEDUC_VALUE <= row["upper_bound"] + 1e-9


def test_a_game_in_a_python_file_is_solved_and_the_check_is_a_table(run):
    status, out, _ = run("solve", BLUFF, "--check")
    lines = [line.split() for line in out.splitlines()]
    assert status == 0
    assert ["lower", "bound", "0.333333333"] in lines
    assert ["upper", "bound", "0.333333334"] in lines
    assert [line[0] for line in lines if line[-1:] == ["agrees"]] == [
        "openspiel-best-response",
        "openspiel-cfr+",
        "openspiel-lp",
    ]
    assert lines[-1] == ["Check", "passed."]


def test_a_failed_check_exits_with_1(run, monkeypatch):
    wrong = dataclasses.replace(hsvi.solve("kuhn_poker"), lower_bound=0.0, upper_bound=0.0)
    monkeypatch.setattr(hsvi, "solve", lambda *_, **__: wrong)
    status, out, _ = run("solve", "kuhn_poker", "--check")
    assert (status, out.splitlines()[-1]) == (1, "Check FAILED.")


def test_a_time_limit_is_still_a_result(run):
    status, out, _ = run("solve", "leduc_poker", "--time-limit", "1e-9", "--json")
    assert (status, json.loads(out)["converged"]) == (0, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "kuhn_pokr"], "Did you mean kuhn_poker"),
        (["solve", "kuhn_poker", "--epsilon", "-1"], "epsilon must be a positive"),
        (["solve", "kuhn_poker", "--epsilon", "small"], "--epsilon"),
        (["solve", "kuhn_poker", "--time-limit", "0"], "time limit must be a positive"),
        (["solve", "kuhn_poker", "--horizon", "3"], "takes no horizon"),
        (["solve", "dark_hex(num_rows=2,num_cols=3)", "--json"], "--restore-recall"),
        (["inspect", "chess", "--exact"], "--max-histories"),
    ],
)
def test_refused_input_exits_with_2_and_only_a_message(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


def test_inspect_shows_the_sizes(run):
    _, out, _ = run("inspect", "leduc_poker", "--moves-per-stage", "1", "--json")
    fields = json.loads(out)
    assert (fields["histories"], fields["information_states"]) == (9457, [468, 468])
    # Two deals, six betting states, five ways to the board, and six betting states for each card.
    assert fields["public_states"] == 2 + 6 + 5 + 5 * 6 * 6
    assert fields["stages_before_merging"] == 426
    assert fields["stages_after_merging"] < 60
    assert "9,457" in run("inspect", "leduc_poker")[1]


def test_version(run):
    assert run("--version") == (0, f"openspiel-hsvi {hsvi.__version__}\n", "")


def test_printed_bounds_are_rounded_outwards():
    assert (display.lower(-1 / 18), display.upper(-1 / 18)) == ("-0.0555555556", "-0.0555555555")


@pytest.mark.long
def test_a_terminal_shows_live_bounds_and_ctrl_c_prints_them():
    reader, terminal = pty.openpty()
    command = "solve leduc_poker --moves-per-stage 1 --epsilon 1e-30 --time-limit 120 --json"
    with subprocess.Popen(
        [sys.executable, "-m", "openspiel_hsvi", *command.split()],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={"TERM": "xterm", "COLUMNS": "100"},
        # A shell starts its background jobs with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"iteration" not in shown:
            shown += os.read(reader, 4096)
        process.send_signal(signal.SIGINT)
        fields = json.loads(process.stdout.read())
    os.close(reader)
    assert (process.returncode, fields["stop_reason"]) == (130, "interrupted")
    assert -13 < fields["lower_bound"] <= games.LEDUC_VALUE <= fields["upper_bound"] < 13


def test_help_loads_none_of_the_heavy_modules():
    command = [sys.executable, "-X", "importtime", "-m", "openspiel_hsvi", "solve", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "scipy", "ortools", "highspy", "cvxpy"}


@pytest.mark.long
def test_a_model_file_is_solved_and_checked(run):
    path = str(models.GAMES / "recycling.dpomdp")
    status, out, _ = run("solve", path, "--horizon", "2", "--check", "--json")
    fields = json.loads(out)
    assert (status, fields["objective"], fields["check"]["passed"]) == (0, "reward", True)
    assert fields["lower_bound"] - 1e-6 <= 0.258893 <= fields["upper_bound"] + 1e-6


def test_the_output_says_when_bounds_are_on_a_cost_or_memory_ran_out(run, tmp_path):
    path = tmp_path / "cost.dpomdp"
    path.write_text((models.GAMES / "mabc.dpomdp").read_text().replace("reward", "cost"))
    status, out, _ = run("solve", str(path), "--horizon", "9", "--memory-limit", "0.001")
    assert status == 0
    assert "expected cost of player 0" in out
    assert "stopped at the memory limit" in out


def test_a_malformed_model_exits_with_its_line(run, tmp_path):
    path = tmp_path / "bad.dpomdp"
    path.write_text((models.GAMES / "mabc.dpomdp").read_text().replace("1.0", "one", 1))
    status, out, err = run("solve", str(path), "--horizon", "2")
    assert (status, out) == (2, "")
    assert err.startswith(f'error: {path}:3: "one" is not a number')


def test_convert_writes_a_game_with_the_same_value_and_keeps_existing_files(run, tmp_path):
    path = str(tmp_path / "kuhn.dpomdp.gz")
    status, out, _ = run("convert", "kuhn_poker", path)
    assert (status, out.endswith("give --horizon 5.\n")) == (0, True)
    assert hsvi.solve(path, epsilon=1e-8, horizon=5).lower_bound == pytest.approx(-1 / 18)
    assert run("convert", "hsvi_mabc", path)[0] == 2
    assert run("convert", "hsvi_mabc", path, "--force", "--discount", "0.5")[0] == 0
    assert hsvi.read_model(path).discount == 0.5


def test_games_lists_names_that_openspiel_knows(run):
    others = "scotland_yard", "pursuit_evasion", "tiger", "holdem", "posg"
    names = [game["name"] for game in json.loads(run("games", "--json")[1])["games"]]
    assert names == [*(f"hsvi_{name}" for name in (*models.BENCHMARKS, *others))]
    assert set(names) <= set(pyspiel.registered_names())
    assert "hsvi_mabc(horizon=3)" in run("games")[1]


def test_inspect_shows_how_a_models_classes_grow(run):
    steps = json.loads(run("inspect", "hsvi_mabc(horizon=4)", "--json")[1])["steps"]
    assert steps == [[1, 3**step, 3**step] for step in range(4)]
    assert "27 and 27" in run("inspect", "hsvi_mabc(horizon=4)")[1]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "suffixes", "value"),
    [
        ("five.yard", ".osposg .posg .dpomdp", 96.9565),
        ("tiger.pomdp", ".pomdp .osposg.gz", 19.3714),
    ],
)
def test_a_converted_file_solves_to_the_same_value(run, tmp_path, name, suffixes, value):
    for suffix in suffixes.split():
        output = str(tmp_path / f"copy{suffix}")
        assert run("convert", str(models.GAMES / name), output)[0] == 0
        is_general = isinstance(hsvi.read_model(output), hsvi.POSG)
        flags = ["--horizon", "1"] * is_general
        ours, copy = (
            json.loads(run("solve", game, "--json", *flags)[1])
            for game in (str(models.GAMES / name), output)
        )
        assert copy["method"] == "hsvi"
        assert copy["lower_bound"] == pytest.approx(ours["lower_bound"], abs=2e-3)
        assert is_general or copy["lower_bound"] == pytest.approx(value, abs=2e-3)


@pytest.mark.parametrize(
    ("game", "output", "message"),
    [
        ("hsvi_mabc", "m.osposg", "Write it as .dpomdp"),
        ("hsvi_scotland_yard", "m.pomdp", "ends in .osposg"),
        ("hsvi_scotland_yard", "m.yard", "is read and not written"),
    ],
)
def test_convert_refuses_a_format_that_cannot_hold_the_game(run, tmp_path, game, output, message):
    status, _, error = run("convert", game, str(tmp_path / output))
    assert (status, message in error) == (2, True)


def test_strategy_generation_takes_its_options(run):
    game, flags = str(models.GAMES / "five.yard"), ["--method", "hisg-hsvi", "--json"]
    status, output, _ = run(
        "solve", game, *flags, "--portions", "60,100", "--subsets=2", "--seed=3"
    )
    expected = hsvi.solve(game, "hisg-hsvi", portions=(60, 100), subsets=2, seed=3)
    assert (status, json.loads(output)["iterations"]) == (0, expected.iterations)
    assert run("solve", game, *flags, "--portions", "half")[0] == 2


def test_inspect_shows_a_one_sided_game(run):
    found = json.loads(run("inspect", str(models.GAMES / "grid12.yard"), "--json")[1])
    assert (found["states"], found["partitions"], found["horizon"]) == (661, 67, None)
    assert "POMDP" in run("inspect", "hsvi_tiger")[1]


def test_a_factoring_in_a_file_is_checked_and_used(run, tmp_path):
    right = BLUFF.replace("bluff.py", "bluff_factoring.py")
    status, out, _ = run("check-factoring", BLUFF, "--factoring", right)
    assert (status, "4 decisions have 4 world states" in out) == (0, True)
    status, out, _ = run("solve", BLUFF, "--factoring", right, "--check", "--json")
    fields = json.loads(out)
    assert (status, fields["factoring"], fields["check"]["statistical"]) == (
        0,
        "BluffFactoring",
        False,
    )
    assert fields["lower_bound"] <= games.BLUFF_VALUE <= fields["upper_bound"]

    wrong = tmp_path / "wrong.py"
    wrong.write_text(Path(right).read_text().replace("state.history()[0], ", ""))
    status, out, _ = run("check-factoring", BLUFF, "--factoring", str(wrong), "--json")
    assert (status, sorted(cards[0] for cards in json.loads(out)["histories"])) == (1, [0, 1])
    assert run("solve", BLUFF, "--factoring", str(wrong))[0] == 2


def test_the_check_of_a_large_game_says_that_it_is_statistical(run):
    status, out, _ = run(
        "solve", "oshi_zumo(coins=14,min_bid=1)", "--check", "--check-time-limit", "0.4"
    )
    assert (status, out.splitlines()[-1]) == (0, "Statistical check passed.")
    assert out.count("agrees") == 4


def test_play_hides_the_card_and_asks_again_after_a_bad_move(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("raise\n" + "fold\n\n" * 30))
    status, out, _ = run("play", BLUFF, "--player", "1", "--seed", "0")
    assert status == 0
    assert "'raise' is no legal move" in out
    assert "card hidden" in out
    assert "card high" not in out
    assert "You get -1." in out


@pytest.mark.parametrize(
    "name", ["goofspiel(num_cards=2)", "hsvi_mabc(horizon=2)", "markov_soccer(horizon=2)"]
)
def test_play_takes_simultaneous_games_to_their_end(run, monkeypatch, name):
    monkeypatch.setattr(sys, "stdin", io.StringIO("0\n" * 3))
    status, out, _ = run("play", name)
    assert (status, out.count("The game is over")) == (0, 1)


def test_play_shows_the_board_within_a_turn_based_form(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("quit\n"))
    name = "turn_based_simultaneous_game(game=oshi_zumo(coins=4,min_bid=1))"
    assert "Coins: 4 4" in run("play", name, "--player", "1")[1]


def test_a_large_game_that_is_stopped_at_once_is_still_checked(run):
    limits = "--time-limit", "1e-6", "--check-time-limit", "0.1"
    status, out, _ = run("solve", "liars_dice(numdice=2)", "--check", *limits)
    assert (status, out.splitlines()[-1]) == (0, "Statistical check passed.")


def test_a_policy_is_saved_plotted_and_evaluated(run, tmp_path):
    file, plot = str(tmp_path / "policy.json"), tmp_path / "bounds.png"
    game = BLUFF.replace("bluff.py", "mabc.dpomdp")
    _, out, _ = run(
        "solve", game, "--horizon", "3", "--output", file, "--plot", str(plot), "--json"
    )
    status, text, _ = run("evaluate", game, file, "--json")
    solved, fields = json.loads(out), json.loads(text)
    assert (status, plot.exists(), fields["nash_conv"]) == (0, True, 2 * fields["exploitability"])
    assert (
        solved["lower_bound"]
        <= fields["lower_bound"]
        <= fields["upper_bound"]
        <= solved["upper_bound"]
    )
    for other in (["kuhn_poker", file], [game, file, "--horizon", "2"]):
        status, _, err = run("evaluate", *other)
        assert (status, "is for another game" in err) == (2, True)


def test_another_tools_table_is_evaluated_or_refused_with_its_fault(run, tmp_path):
    table = pyspiel.UniformRandomPolicy(pyspiel.load_game("kuhn_poker")).policy_table()
    file = tmp_path / "table.json"
    file.write_text(json.dumps(table))
    status, out, _ = run("evaluate", "kuhn_poker", str(file))
    assert (status, out.split()[2:6]) == (
        0,
        ["nash_conv", "0.916666667", "exploitability", "0.458333333"],
    )
    for row, fault in [
        ({"Raise": 1}, "names no one legal action"),
        ([0.5, 0.4], "sums to 0.9"),
        (["1", "0"], "cannot be"),
    ]:
        file.write_text(json.dumps(table | {"1b": row}))
        status, _, err = run("evaluate", "kuhn_poker", str(file))
        assert (status, fault in err, "'1b'" in err) == (2, True, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--output", "missing/policy.json"], "no writable folder"),
        (["--output", BLUFF], "named twice"),
        (["--output", "a.json", "--checkpoint", "a.json"], "named twice"),
        (["--plot", "bounds.gif"], "End it in"),
    ],
)
def test_a_bad_output_is_refused_before_the_run(run, monkeypatch, options, message):
    monkeypatch.setattr(hsvi, "solve", lambda *_, **__: pytest.fail("it ran"))
    status, _, err = run("solve", BLUFF, *options)
    assert (status, message in err) == (2, True)


def test_compare_prints_its_table(run, tmp_path):
    status, out, err = run(
        "compare",
        "kuhn_poker",
        "chess",
        "--methods",
        "lp, openspiel-cfr+",
        "--output",
        str(tmp_path),
    )
    assert (status, out.split()[:3], out.count("refused")) == (
        0,
        ["game", "lp", "openspiel-cfr+"],
        2,
    )
    assert "too large" in err
    assert run("compare", "kuhn_poker")[0] == 2


def test_output_replaces_a_policy_but_no_game_and_no_checkpoint(run, tmp_path):
    (tmp_path / "game.efg").write_text("mine")
    run("solve", "kuhn_poker", "--checkpoint", str(tmp_path / "run.json"))
    names = "game.efg", "run.json", "policy.json", "policy.json"
    statuses = [run("solve", "kuhn_poker", "--output", str(tmp_path / name))[0] for name in names]
    assert statuses == [2, 2, 0, 0]


def test_the_policy_of_an_endless_game_is_not_evaluated(run, tmp_path):
    game, file = BLUFF.replace("bluff.py", "tiger.pomdp"), str(tmp_path / "policy.json")
    run("solve", game, "--output", file)
    status, _, err = run("evaluate", game, file)
    assert (status, "certified bounds" in err) == (2, True)


def test_the_output_says_who_maximises_in_a_file_that_may_be_cooperative(run):
    _, out, _ = run("solve", str(models.GAMES / "recycling.dpomdp"), "--horizon", "2")
    assert "the first agent maximises the reward, and the second minimises" in out


def test_the_check_of_a_large_game_says_what_its_exact_row_rests_on(run):
    options = "--method", "dcfr+", "--max-histories", "100", "--check-time-limit", "0.1"
    status, out, _ = run("solve", "liars_dice(dice_sides=3)", "--check", *options)
    assert (status, out.splitlines()[-1]) == (0, "Check passed.")
    assert ("rests on the same factoring" in out, "is-mcts" in out) == (True, True)


def test_inspect_counts_a_factored_games_sequences_as_the_walk_does(run):
    walked, *factored = (
        json.loads(run("inspect", "liars_dice(dice_sides=3)", "--json", *options)[1])
        for options in ([], ["--max-histories", "100"], ["--factoring", "built-in"])
    )
    for own in factored:
        assert (own["sequences"], "factoring" in own) == (walked["sequences"], True)
    assert "memory for CFR" in run("inspect", "leduc_poker", "--factoring", "built-in")[1]
    assert run("inspect", "leduc_poker", "--factoring", "none", "--max-histories", "9")[0] == 2


def test_play_takes_another_method(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("Call\n" * 2))
    options = "--method", "dcfr+", "--factoring", "built-in", "--epsilon", "0.1"
    status, out, _ = run("play", "leduc_poker", *options, "--seed", "0")
    assert (status, "You play Call" in out) == (0, True)
