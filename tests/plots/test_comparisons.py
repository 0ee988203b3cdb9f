"""The figures and tables that compare methods, from records that are made by hand."""

import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import openspiel_hsvi as hsvi
from openspiel_hsvi.evaluation.records import TracePoint
from openspiel_hsvi.experiments import tables
from openspiel_hsvi.plots.curves import curve_of, over_seeds
from openspiel_hsvi.plots.looks import looks_of
from openspiel_hsvi.plots.titles import titles

OLD = Path(__file__).parents[1] / "files" / "v2" / "experiments"


def run(method="cfr", times=(1, 10), values=(0.1, 0.01), last=None, **fields):
    """A run that converts for 2 s, and then makes three iterations a second."""
    points = [
        TracePoint(2 + time, 3 * time, -0.25, 0.25, value, last)
        for time, value in zip(times, values, strict=True)
    ]
    usual = {"game": "g", "horizon": None, "status": "converged", "run": "", "discount": None}
    usual |= {"epsilon": 1e-3, "time_limit": 1, "memory_limit": 1, "conversion_seconds": 2}
    usual |= {"seconds": 2 + times[-1], "trace": (TracePoint(2, 0, -1, 1), *points)}
    return hsvi.RunRecord(method=method, **usual | fields)


def drawn(panel):
    return {line.get_label(): line.get_xydata().tolist() for line in panel.lines}


def test_the_axes_are_solving_time_or_iterations_and_the_average_or_the_last_iterate():
    records = [run(last=0.5), run("lp", [4], [0.2]), run("hsvi", [5], [None])]
    (panel,) = hsvi.plot_exploitability(records).axes
    assert drawn(panel) == {"cfr": [[1, 0.1], [10, 0.01]], "lp": [[4, 0.2]], "hsvi": [[5, 0.25]]}
    assert [line.get_markerfacecolor() == "white" for line in panel.lines] == [False, False, True]
    assert [marks.get_offsets()[0, 0] for marks in panel.collections] == [2, 2, 2]
    (panel,) = hsvi.plot_exploitability(records, x="iterations", iterate="last").axes
    assert drawn(panel) == {"cfr": [[3, 0.5], [30, 0.5]], "lp": [[12, 0.2]], "hsvi": [[15, 0.25]]}
    (panel,) = hsvi.plot_exploitability([run(), run("old", conversion_seconds=None)]).axes
    assert drawn(panel)["cfr"] == drawn(panel)["old"] == [[3, 0.1], [12, 0.01]]
    with pytest.raises(hsvi.InputError, match="Choose from 'average', 'last'"):
        hsvi.plot_exploitability(records, iterate="best")


def test_an_exact_solution_is_drawn_below_the_rest_even_without_an_epsilon():
    (panel,) = hsvi.plot_exploitability([run(epsilon=0), run("lp", [4], [1e-12], epsilon=0)]).axes
    assert drawn(panel)["lp"] == [[4, 1e-3]]
    assert "≤" in panel.get_yticklabels()[0].get_text()


def test_a_seed_that_converged_keeps_its_value_and_one_that_was_stopped_drops_out():
    seeds = [
        run(times=[1, 10], values=[1, 1e-3]),
        run(times=[1, 100, 1000], values=[1, 1e-2, 1e-5]),
        run(times=[1, 100], values=[4, 4], status="time_limit"),
    ]
    x, least, median, most = over_seeds([curve_of(s, "seconds", "average", 2) for s in seeds], 1e-9)
    assert list(x) == [1, 10, 100, 1000]
    assert least == pytest.approx([1, 1e-3, 1e-3, 1e-5])
    assert median == pytest.approx([1, 0.1, 1e-2, (1e-3 + 1e-5) / 2])
    assert most == pytest.approx([4, 4, 4, 1e-3])


def test_games_are_in_rows_and_horizons_in_columns_and_failures_are_named():
    records = [run(game=game, horizon=horizon) for game in "ab" for horizon in (3, 2)]
    records += [run("lp", [9], [0.5], game="b", horizon=2, status="time_limit"), run(game="c")]
    axes = hsvi.plot_exploitability(records).axes
    cells = {" ".join(p.get_title().split()): p.get_subplotspec().num1 for p in axes}
    assert cells == {"a, H = 2": 0, "a, H = 3": 1, "b, H = 2": 2, "b, H = 3": 3, "c": 4}
    assert list(drawn(axes[3])) == ["cfr"]
    assert "time limit: lp" in [text.get_text() for text in axes[3].texts]


def test_a_run_that_failed_has_no_time_by_horizon():
    records = [run(horizon=2), run(times=[1, 2], horizon=3, status="memory_limit")]
    solving, conversion = hsvi.plot_time_by_horizon(records).axes
    np.testing.assert_equal(drawn(solving), {"cfr": [[2, 10], [3, np.nan]]})
    np.testing.assert_equal(drawn(conversion), {"cfr": [[2, 2], [3, np.nan]]})
    (mark,) = solving.collections
    assert mark.get_offset_transform().transform(mark.get_offsets())[0, 1] > solving.bbox.y1


def test_twelve_methods_differ_in_grey_and_their_legend_fits():
    names = ["hsvi", "cfr+", "_mine", *(f"dcfr(alpha={k},beta=0.5,gamma=3)" for k in range(9))]
    records = [run(name) for name in names]
    looks = looks_of(records)
    assert len({look["color"] for look in looks.values()}) == 12
    assert len({look["marker"] for look in looks.values()}) == 12
    for dashes in {look["linestyle"] for look in looks.values()}:
        colours = [to_rgb(look["color"]) for look in looks.values() if look["linestyle"] == dashes]
        assert np.diff(np.sort(np.dot(colours, [0.3, 0.59, 0.11]))).min() > 0.12
    assert looks_of(records[2:0:-1]).items() <= looks.items()
    figure = hsvi.plot_exploitability(records)
    assert len(figure.legends[0].texts) == 12
    assert figure.legends[0].get_window_extent().width < figure.bbox.width


def test_titles_are_readable_and_tell_the_games_apart():
    wrapped = "misere(game=goofspiel(num_cards={},imp_info=True,points_order=descending))"
    expected = {
        "leduc_poker(players=2)": "Leduc poker",
        "liars_dice": "Liar's Dice",
        "liars_dice(numdice=2)": "Liar's Dice, 2 dice",
        wrapped.format(4): "Goofspiel, 4 cards",
        wrapped.format(5): "Goofspiel, 5 cards",
        "hsvi_tiger(discount=0.9)": "Tiger, discount 0.9",
        "models/mabc.dpomdp.gz": "mabc",
        "a/bluff.py": "a/bluff.py",
        "b/bluff.py": "b/bluff.py",
        "my_game(v=1.5)": "my_game(v=1.5)",
    }
    assert titles([run(game=game) for game in expected]) == expected
    assert titles([run(game="pig", game_text="pig(winscore=10)")]) == {"pig": "pig"}


def test_the_table_has_the_tightest_value_and_one_cell_for_all_seeds():
    seeds = [run("a", seconds=seconds, seed=seconds) for seconds in (1, 2, 9)]
    records = [
        *seeds,
        dataclasses.replace(seeds[0], status="crashed", lower_bound=-1 / 18, upper_bound=1),
        run(
            "b", status="iteration_limit", exploitability=0.02, lower_bound=-1, upper_bound=1e-5 / 3
        ),
    ]
    assert tables.summary(records)[1] == [
        "g",
        "2 s (1 to 9) in 3 of 4 seeds; crashed in 1 of 4 seeds",
        "0.01",
        "[-0.0555556, 3.33334e-06]",
    ]
    assert r"$[-0.0555556, 3.33334 \cdot 10^{-6}]$ \\" in tables.latex(records)
    assert len(tables.summary([*records, run("p", policy="uniform", status="measured")])) == 4
    assert tables.summary([run(name) for name in "abcdef"])[:2] == [["game", "g"], ["a", "12 s"]]


@pytest.mark.parametrize("write", [tables.results_csv, tables.traces_csv])
def test_old_columns_keep_their_places(write):
    old = (OLD / "solvers" / write.__name__.replace("_", ".")).read_text().splitlines()[0]
    lines = write([run(seed=7)]).splitlines()
    assert lines[0].startswith(old + ",")
    assert {row["seed"] for row in csv.DictReader(lines)} == {"7"}
