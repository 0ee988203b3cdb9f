"""A game whose states share data, or whose payoffs leave their range, gets no certificate."""

import itertools

import numpy as np
import pyspiel
import pytest

import openspiel_hsvi as hsvi
from tests.support.models import GAMES
from tests.support.tree_game import TreeGame, TreeState, chance, end, move

ROOT = move(0, "x", *(move(1, "y", end(1), end(k)) for k in (-1, 0)))


def with_states(kind):
    class Game(TreeGame):
        def new_initial_state(self):
            return kind(self)

    return Game(ROOT)


def on_the_class():
    class State(TreeState):
        moves = []  # noqa: RUF012

        def _apply_action(self, action):
            self.moves.append(action)

        def is_terminal(self):
            return bool(self.moves)

        def current_player(self):
            return pyspiel.PlayerId.TERMINAL if self.moves else 0

    return with_states(State)


def in_a_shallow_clone():
    class Moves(list):
        def __deepcopy__(self, memo):
            return self

    class State(TreeState):
        def __init__(self, game):
            super().__init__(game)
            self.moves = Moves()

        def _apply_action(self, action):
            super()._apply_action(action)
            self.moves.append(action)

        def _legal_actions(self, player):
            return [0, 1][: 2 - len(self.moves) % 2]

    return with_states(State)


def only_in_the_returns():
    last = {}

    class State(TreeState):
        def _apply_action(self, action):
            last[self.node.player] = action
            super()._apply_action(action)

        def returns(self):
            return [last.get(0, 0), -last.get(0, 0)]

    return with_states(State)


@pytest.mark.parametrize("make", [on_the_class, in_a_shallow_clone, only_in_the_returns])
@pytest.mark.parametrize("call", [hsvi.solve, hsvi.CFRSolver, hsvi.to_fog])
def test_shared_data_is_refused_with_what_changed(make, call):
    with pytest.raises(
        hsvi.InputError, match=r"share mutable data.*the history .* changed .* from"
    ):
        call(make())


def test_a_shared_cache_is_no_fault():
    class State(TreeState):
        cache = {}  # noqa: RUF012

        def returns(self):
            return self.cache.setdefault(self.history_str(), super().returns())

    assert hsvi.solve(with_states(State)).lower_bound == pytest.approx(0, abs=1e-3)


def test_chance_outcomes_may_come_in_any_order():
    turns = itertools.count()

    class State(TreeState):
        def chance_outcomes(self):
            return super().chance_outcomes()[:: (-1) ** next(turns)]

    game = with_states(State)
    game.root = chance((0.25, ROOT), (0.75, end(1)))
    assert hsvi.solve(game).lower_bound == pytest.approx(0.75, abs=1e-3)


def test_single_precision_does_not_leave_the_declared_range():
    game = TreeGame(move(0, "x", end(float(np.float32(0.1))), end(0)), limit=0.1)
    assert hsvi.solve(game).lower_bound == pytest.approx(0.1, abs=1e-3)


@pytest.fixture
def narrow(tmp_path):
    source = (GAMES / "bluff.py").read_text().replace("_utility=-stake", "_utility=0.0")
    (tmp_path / "narrow.py").write_text(source.replace("_utility=stake", "_utility=0.0"))
    return tmp_path / "narrow.py"


EVIDENCE = r"pays player 0 -?\d, outside the declared utilities 0"


@pytest.mark.parametrize(
    "options", [{}, {"method": "lp"}, {"factoring": GAMES / "bluff_factoring.py"}]
)
def test_payoffs_outside_the_declared_range_are_refused(narrow, options):
    with pytest.raises(hsvi.InputError, match=EVIDENCE):
        hsvi.solve(narrow, **options)


@pytest.mark.parametrize("factoring", [None, GAMES / "bluff_factoring.py"])
def test_a_run_that_stops_at_once_does_not_take_a_false_range_for_its_bounds(narrow, factoring):
    with pytest.warns(UserWarning, match=EVIDENCE):
        result = hsvi.solve(narrow, time_limit=1e-9, factoring=factoring)
    assert (result.lower_bound, result.upper_bound) == (-float("inf"), float("inf"))


def test_the_walk_finds_a_rare_payoff_outside_the_range():
    node = end(5)
    for _ in range(20):
        node = chance((0.5, node), (0.5, end(0)))
    with pytest.raises(hsvi.InputError, match=rf"history {'0 ' * 20}pays player 0 5, outside"):
        hsvi.solve(TreeGame(node, limit=1))


def test_a_long_name_is_shortened_in_a_refusal():
    with pytest.raises(hsvi.InputError, match="restore-recall") as refusal:
        hsvi.solve(f"goofspiel(num_cards={'0' * 2000}4,points_order=descending)", "lp")
    assert len(str(refusal.value)) < 600
