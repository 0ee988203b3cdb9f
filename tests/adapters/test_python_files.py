"""A user's Python file imports as a script does, and its factoring of a small game is proved."""

import importlib
import sys

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.evaluation.saved import evaluate_file
from tests.support.tree_game import TreeGame, end, move

GAME = """
import pyspiel
from tests.support import tree_game
from {module} import PRIZE


class Game(tree_game.TreeGame):
    def __init__(self, parameters):
        super().__init__(tree_game.move(0, "root", tree_game.end(0), tree_game.end(PRIZE)))
"""


@pytest.fixture(autouse=True)
def own_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in [name for name in sys.modules if name.startswith("prizes")]:
        del sys.modules[name]


def write_game(folder, prize, module="prizes"):
    source = folder / f"{module.replace('.', '/')}.py"
    source.parent.mkdir(parents=True, exist_ok=True)
    source.write_text(f"PRIZE = {prize}\n")
    (folder / "game.py").write_text(GAME.format(module=module))
    return folder / "game.py"


def value(path):
    return round(hsvi.solve(path, "lp").lower_bound)


@pytest.mark.parametrize("module", ["prizes", "prizes.large"])
def test_each_game_gets_its_own_neighbour_as_it_now_is(tmp_path, module):
    first, second = write_game(tmp_path / "a", 1, module), write_game(tmp_path / "b", 2, module)
    assert [value(first), value(second), value(first)] == [1, 2, 1]
    assert value(write_game(tmp_path / "a", 3, module)) == 3


def test_a_module_of_the_caller_neither_hides_a_neighbour_nor_is_lost(tmp_path):
    sys.path.insert(0, str(write_game(tmp_path / "caller", 5).parent))
    mine = importlib.import_module("prizes")
    assert value(write_game(tmp_path / "a", 1)) == 1
    assert importlib.import_module("prizes") is mine


def test_a_link_leads_to_the_neighbours_of_the_file_itself(tmp_path):
    (link := write_game(tmp_path / "b", 2)).unlink()
    link.symlink_to(write_game(tmp_path / "a", 1))
    assert value(link) == 1


def test_an_import_within_a_function_gets_the_neighbour_whatever_was_loaded_since(tmp_path):
    paths = [write_game(tmp_path / name, prize) for name, prize in (("a", 1), ("b", 2))]
    for path in paths:
        late = "\n    def prize(self):\n        import prizes\n        return prizes.PRIZE\n"
        path.write_text(path.read_text().replace("from prizes import PRIZE", "PRIZE = 1") + late)
    first, second = map(hsvi.to_openspiel, paths)
    assert [game.prize() for game in (first, second, first)] == [1, 2, 1]
    (tmp_path / "a" / "prizes.py").write_text("PRIZE = 3")
    assert hsvi.to_openspiel(paths[0]).prize() == 3


def test_a_policy_imports_its_neighbour_within_a_function(tmp_path):
    sys.path.insert(0, str(write_game(tmp_path / "caller", 1).parent))
    (path := write_game(tmp_path / "agent", 9)).write_text(
        "def net(player, tensors, legal):\n    from prizes import PRIZE\n"
        "    return legal * [1, PRIZE] / (1 + PRIZE)\n"
    )
    measures = evaluate_file("kuhn_poker", f"{path}:net", "auto", horizon=None, discount=None)
    assert measures.report.exploitability == pytest.approx(1 / 3)


class ByDepth(hsvi.Factoring):
    def key(self, state):
        return len(state.history())


def one_good_line(depth, prize, line=()):
    """Of the 3 ** depth ways to play, one pays the prize."""
    if len(line) == depth:
        return end(prize * (line == (1, 2, 0, 1, 1, 2, 0, 1)[:depth]))
    return move(0, str(line), *(one_good_line(depth, prize, (*line, k)) for k in range(3)))


@pytest.mark.parametrize("method", ["hsvi", "dcfr+"])
def test_a_factoring_that_is_wrong_on_one_line_of_a_small_game_is_refused(method):
    with pytest.raises(hsvi.InputError, match="the factoring is wrong"):
        hsvi.solve(TreeGame(one_good_line(7, 1)), method, factoring=ByDepth())


def test_so_are_declared_utilities_that_one_line_exceeds():
    class ByHistory(hsvi.Factoring):
        def key(self, state):
            return tuple(state.history())

    game = TreeGame(one_good_line(7, 1), limit=0.5)
    with pytest.raises(hsvi.InputError, match="outside the declared utilities"):
        hsvi.HSVISolver(game, factoring=ByHistory())
