"""A method, a format or a game is one module and at most one row. The docs follow the tables."""

import ast
import dataclasses
import graphlib
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi import games
from openspiel_hsvi.adapters import game_types, hooks
from openspiel_hsvi.algorithms.methods import KINDS, METHODS, Entry
from openspiel_hsvi.cli import options
from openspiel_hsvi.cli.main import main
from openspiel_hsvi.formats.game_files import FORMATS, Format
from openspiel_hsvi.games.phantom.sequences import STORED_KIND as PHANTOM_KIND
from openspiel_hsvi.games.poker.engine.tables import KIND as POKER_KIND
from openspiel_hsvi.policies.files.stored_kinds import STORED_KINDS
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
            # The tiger's payoffs are large, and OpenSpiel's solvers step a Python game slowly.
            epsilon = 3 if kind == "one-sided" and method.startswith("openspiel") else 0.05
            result = hsvi.solve(game, method, epsilon, factoring=factoring)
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
    } == STORED_KINDS | {PHANTOM_KIND, POKER_KIND}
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


def test_a_new_game_is_one_module(monkeypatch, tmp_path):
    (tmp_path / "mnk.py").write_text(
        "from openspiel_hsvi.adapters.factoring.builtin import Board\n"
        "from openspiel_hsvi.adapters.hooks import Hooks\n"
        "HOOKS = {'mnk': Hooks(least_sizes={'k': 2}, factoring=lambda game: Board(False))}\n"
    )
    monkeypatch.setattr(games, "__path__", [*games.__path__, str(tmp_path)])
    hooks.hooks_named.cache_clear()
    try:
        assert hsvi.check_factoring("mnk(m=2,n=3,k=2)").passed
        result = hsvi.solve("mnk(m=2,n=3,k=2)")
        assert (result.factoring, round(result.lower_bound, 2)) == ("Board", 1)
        with pytest.raises(hsvi.InputError, match="It must be at least 2"):
            hsvi.solve("mnk(k=1)")
    finally:
        hooks.hooks_named.cache_clear()
        sys.modules.pop("openspiel_hsvi.games.mnk", None)


def test_the_lookup_finds_all_the_hooks_and_each_row_has_some():
    known = {}
    for module in pkgutil.walk_packages(games.__path__, f"{games.__name__}."):
        known |= getattr(importlib.import_module(module.name), "HOOKS", {})
    assert {name: hooks.hooks_named(name) for name in known} == known
    assert known.keys() - set(pyspiel.registered_names()) <= {"python_liars_poker"}
    assert games.MODULES.keys() <= known.keys()
    assert all(known[name].model for name in games.MODELS)
    assert all(known[name].game for name in games.CODED)
    assert all(known[name].parse_file for name in games.FILES.values())


@pytest.mark.parametrize(
    ("code", "modules"),
    [
        ("import openspiel_hsvi.cli.main", []),
        ("import openspiel_hsvi as hsvi; hsvi.solve('kuhn_poker', 'cfr+')", ["others"]),
    ],
)
def test_only_the_module_of_the_game_at_hand_is_imported(code, modules):
    report = "import sys; print(*(m for m in sys.modules if m.startswith('openspiel_hsvi.games.')))"
    printed = subprocess.check_output([sys.executable, "-c", f"{code}; {report}"], text=True)
    assert printed.split() == [f"openspiel_hsvi.games.{name}" for name in modules]


def test_no_source_outside_games_imports_a_game_or_tests_for_one():
    """A name may stand in a message, or among the small games that load the kernels."""
    # These are no games, but wrappers and readers that any game may come in.
    containers = {
        "efg_game",
        "nfg_game",
        "repeated_game",
        "start_at",
        "turn_based_simultaneous_game",
    }
    containers |= game_types.GAMES.keys() - games.MODELS.keys() - games.CODED.keys()
    names = {*pyspiel.registered_names(), *games.MODULES} - containers - {"y"}  # also "yes"
    package, found = ROOT / "openspiel_hsvi", []
    for path in set(package.rglob("*.py")) - set((package / "games").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            tested = []
            if isinstance(node, ast.Compare | ast.MatchValue):
                tested = list(ast.walk(node))
            elif isinstance(node, ast.Dict):
                tested = node.keys
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("with", "_named")):
                tested = node.args
            texts = {part.value for part in tested if isinstance(part, ast.Constant)}
            is_import = isinstance(node, ast.Import | ast.ImportFrom | ast.Constant)
            if texts & names or (is_import and "openspiel_hsvi.games." in ast.unparse(node)):
                found.append(f"{path.relative_to(package)}:{node.lineno}")
    assert found == []
