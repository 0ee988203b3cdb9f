"""What the figures show, read back from their artists."""

import random
from pathlib import Path

import numpy as np
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.evaluation.experiments.records import TracePoint
from openspiel_hsvi.evaluation.plots import board

GAMES = Path(__file__).parents[2] / "games"


def test_the_bounds_are_drawn_from_the_history(tmp_path):
    result = hsvi.solve("leduc_poker", epsilon=0.1)
    figure = hsvi.plot_bounds(result, tmp_path / "bounds.pdf", title="$\\bad{name$")
    upper, lower = figure.axes[0].lines
    assert list(lower.get_ydata())[:-1] == [own.lower_bound for own in result.history]
    assert upper.get_ydata()[-1] == result.upper_bound
    assert b"/Type3" not in (tmp_path / "bounds.pdf").read_bytes()
    with pytest.raises(hsvi.InputError, match=r"End it in \.png"):
        hsvi.plot_bounds(result, tmp_path / "bounds.txt")


def record(method, horizon, status, value):
    trace = (TracePoint(1.0, 1, 0.0, 0.5, value),)
    limits = {"discount": None, "epsilon": 1e-3, "time_limit": 1, "memory_limit": 1}
    return hsvi.RunRecord(
        game="g",
        horizon=horizon,
        method=method,
        status=status,
        seconds=horizon,
        trace=trace,
        run="",
        **limits,
    )


def test_a_bound_is_not_passed_off_as_a_measured_exploitability():
    records = [record("lp", 2, "converged", 0.1), record("hsvi", 2, "converged", None)]
    (panel,) = hsvi.plot_exploitability(records).axes
    assert [(own.get_ydata()[0], own.get_linestyle()) for own in panel.lines] == [
        (0.1, "-"),
        (0.25, "--"),
    ]
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "log")


def test_a_run_that_was_stopped_is_not_on_the_line_of_times():
    records = [record("lp", 2, "converged", 0), record("lp", 3, "time_limit", 0)]
    solved, stopped = hsvi.plot_time_by_horizon(records).axes[0].lines
    assert (list(solved.get_xdata()), list(stopped.get_xdata())) == ([2], [3])
    assert stopped.get_markerfacecolor() == "white"


def test_the_strategy_table_has_kuhns_known_call():
    policy = hsvi.solve("kuhn_poker", "lp").policy
    panel = hsvi.plot_strategy("kuhn_poker", policy).axes[1]
    row = [label.get_text() for label in panel.get_yticklabels()].index("1b")
    assert list(panel.images[0].get_array()[row]) == pytest.approx([2 / 3, 1 / 3])
    with pytest.raises(hsvi.InputError, match="468 information states"):
        hsvi.plot_strategy("leduc_poker", policy)


def test_the_cops_belief_is_the_frequency_of_the_thiefs_places(tmp_path):
    policy = hsvi.solve(GAMES / "grid12.yard", epsilon=10).policy
    seen = {}
    for seed in range(400):
        title, cops, thief, belief = board._play(policy, 12, 1, random.Random(seed))[-1]
        seen.setdefault((title, *cops), (belief, []))[1].append(thief)
    belief, places = max(seen.values(), key=lambda own: len(own[1]))
    assert np.bincount(places, minlength=12) / len(places) == pytest.approx(belief, abs=0.12)

    figure = hsvi.plot_board(GAMES / "grid12.yard", policy, tmp_path / "board.png", steps=1)
    assert figure.axes[0].collections[0].get_array().argmax() == 11
    with pytest.raises(hsvi.InputError, match="is not for"):
        hsvi.plot_board(GAMES / "five.yard", policy)


def test_a_strategy_is_drawn_under_each_states_own_names(tmp_path):
    path = tmp_path / "game.efg"
    path.write_text(
        """EFG 2 R "" { "A" "B" } c "" 1 "" { "one" 1/2 "two" 1/2 } 0
        p "" 1 1 "open" { "Raise" "Fold" } 0 t "" 1 "" { 1, -1 } t "" 2 "" { -1, 1 }
        p "" 1 2 "facing" { "Call" "Fold" } 0 t "" 1 t "" 2"""
    )
    (panel,) = hsvi.plot_strategy(path, hsvi.solve(path, "lp").policy).axes
    names = [label.get_text() for label in panel.get_xticklabels()]
    cells = {(*text.get_position(), text.get_text()) for text in panel.texts}
    assert {(row, names[column], chance) for column, row, chance in cells} == {
        (0, "Raise", "1.00"),
        (0, "Fold", "0.00"),
        (1, "Call", "1.00"),
        (1, "Fold", "0.00"),
    }
