"""A method or a format is one module and one row, the docs follow the tables."""

import ast
import dataclasses
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.phantom.policy import STORED_KIND as PHANTOM_KIND
from openspiel_hsvi.algorithms.methods import KINDS, METHODS, Entry
from openspiel_hsvi.algorithms.saving.strategies import STORED_KINDS
from openspiel_hsvi.cli import options
from openspiel_hsvi.cli.main import main
from openspiel_hsvi.formats.game_files import FORMATS, Format
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from tests.support import oracles, stored, toys

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    "tree": ("kuhn_poker", None),
    "factored": ("liars_dice(dice_sides=2)", "built-in"),
    "markov": ("goofspiel(num_cards=2)", "built-in"),
    "phantom": ("dark_hex(board_size=2)", "built-in"),
    "model": ("hsvi_mabc(horizon=1)", None),
    "one-sided": ("hsvi_tiger(horizon=2)", None),
    "convex": (stored.guarding(), None),
}


def rows_of(page, header):
    lines = (ROOT / "docs" / page).read_text().partition(f"\n| {header} |")[2].split("\n\n")[0]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines.splitlines()[2:]]


def names_in(cell):
    return re.findall(r"`([^`]+)`", cell)


def test_a_new_method_is_one_module_and_one_row(monkeypatch, tmp_path):
    row = Entry(toys.fictitious_play, ("tree", "model"))
    monkeypatch.setitem(METHODS, "fictitious-play", row)
    result = hsvi.solve("kuhn_poker", "fictitious-play", epsilon=0.02)
    assert (result.method, result.converged) == ("fictitious-play", True)
    oracles.assert_certified("kuhn_poker", result)
    result.save(tmp_path / "policy.json")
    assert hsvi.nash_conv("kuhn_poker", hsvi.load_policy(tmp_path / "policy.json")) <= result.gap
    with pytest.raises(SystemExit, match="0"):
        main(["solve", "hsvi_mabc(horizon=2)", "--method", "fictitious-play", "--epsilon", "0.05"])
    with pytest.raises(hsvi.InputError, match="fictitious-play takes no one-sided game"):
        hsvi.solve("hsvi_tiger", "fictitious-play")
    with pytest.raises(hsvi.InputError, match="fictitious-play takes no tremble"):
        hsvi.solve("kuhn_poker", "fictitious-play", tremble=0.1)


def test_a_new_method_is_not_stalled_by_a_penalty(monkeypatch):
    monkeypatch.setitem(METHODS, "fictitious-play", Entry(toys.fictitious_play, ("tree",)))

    def stop(progress):
        assert progress.iterations < 10_000

    payoffs = [[3, -1, 2], [-1, 1, 0.5], [-1e12, 5, 5]]
    result = hsvi.solve(payoffs, "fictitious-play", epsilon=0.1, callback=stop)
    assert result.converged
    assert result.lower_bound <= 1 / 3 <= result.upper_bound


def test_a_row_without_a_start_does_not_run_as_another_method(monkeypatch):
    monkeypatch.setitem(METHODS, "unwired", Entry(toys.fictitious_play, ()))
    with pytest.raises(hsvi.InputError, match="unwired takes no walked tree"):
        hsvi.solve("kuhn_poker", "unwired")


def test_a_new_format_is_one_module_and_one_row(monkeypatch, tmp_path):
    monkeypatch.setitem(FORMATS, ".rows", Format(toys.parse_rows))
    monkeypatch.setitem(FORMATS, ".again", Format(toys.parse_repeated, True))
    for name, value, horizon in (("g.rows", 1 / 3, None), ("g.again", 2 / 3, 2)):
        (tmp_path / name).write_text("3 -1 / -1 1")
        result = hsvi.solve(str(tmp_path / name), horizon=horizon)
        assert result.lower_bound <= value <= result.upper_bound <= result.lower_bound + 1e-3
        result.save(tmp_path / "policy.json")
        assert stored.answers(hsvi.load_policy(tmp_path / "policy.json")) == pytest.approx(
            stored.answers(result.policy)
        )
    assert hsvi.read_model(tmp_path / "g.again").discount == 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_each_method_runs_under_its_name_on_its_kinds_and_refuses_the_others(kind):
    game, factoring = EXAMPLES[kind]
    assert open_problem(GameSpec(game, factoring=factoring)).kind == kind
    for method, entry in METHODS.items():
        if kind in entry.kinds:
            result = hsvi.solve(game, method, 0.05, factoring=factoring)
            assert result.converged
            assert result.method in (METHODS.keys() - {method} if method == "auto" else {method})
        else:
            with pytest.raises(hsvi.InputError, match=re.escape(method)):
                hsvi.solve(game, method, factoring=factoring)


@pytest.mark.parametrize("kind", KINDS)
def test_a_problem_cannot_be_written_to(kind):
    problem = open_problem(GameSpec(EXAMPLES[kind][0], factoring=EXAMPLES[kind][1]))
    for target in (problem, getattr(problem, "walker", problem)):
        for field in dataclasses.fields(target):
            with pytest.raises(AttributeError):
                setattr(target, field.name, None)


def test_the_docs_list_each_method_with_its_kinds_and_options():
    listed = {
        method: (set(kinds.split(", ")), set(names_in(own)))
        for methods, kinds, own, _ in rows_of("reference.md", "method")
        for method in names_in(methods)
    }
    assert listed == {
        method: (set(entry.kinds), set(entry.options) - {"lp_solver"})
        for method, entry in METHODS.items()
    }


def test_the_docs_list_each_stored_strategy_and_the_help_each_format():
    assert {
        name for row in rows_of("internals/policy-files.md", "`kind`") for name in names_in(row[0])
    } == STORED_KINDS | {PHANTOM_KIND}
    assert set(re.findall(r"\.[a-z]+", options.Game.__metadata__[0].help)) == set(FORMATS)


def test_a_result_and_its_policy_are_imported_without_the_solvers():
    code = "import sys; from openspiel_hsvi import CertifiedPolicy, Result; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "openspiel_hsvi.algorithms.result" in modules
    solvers = r"highspy|ortools|openspiel_hsvi\.(lp|occupancy|algorithms\.(hsvi|cfr|omg))\b"
    assert [name for name in modules if re.match(solvers, name)] == []


def test_no_modules_import_each_other_in_a_circle():
    """Late imports count too, and so do those by name."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "openspiel_hsvi").rglob("*.py")
        if path.name != "__init__.py"
    }
    imports = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(tree := ast.parse(path.read_text())):
            if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
                node.body.clear()
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                imports[name] |= {node.module, *(f"{node.module}.{own.name}" for own in node.names)}
            elif isinstance(node, ast.Constant):
                imports[name].add(node.value)
    graph = {name: own & files.keys() - {name} for name, own in imports.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(files)
