import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi import Transition
from openspiel_hsvi.games.scotland_yard.model import YardBoard, scotland_yard
from tests.support.models import GAMES
from tests.support.oracles import fog_value


class Rules(hsvi.FOG):
    """Scotland Yard as the rules are stated, with each cop under its own name."""

    def __init__(self, board, horizon):
        self.board, self.horizon = board, horizon

    def exits(self, node):
        edges = [(kind, edge) for kind, own in enumerate(self.board.edges) for edge in own]
        return sorted({(kind, sum(edge) - node) for kind, edge in edges if node in edge})

    def initial_state(self):
        return 0, self.board.cops, self.board.tickets, self.board.thief

    @functools.cache  # noqa: B019
    def legal_actions(self, state, player):
        step, cops, tickets, thief = state
        if step == self.horizon or thief in cops:
            return []
        options = [
            [(None, node), *(e for e in self.exits(node) if not tickets or tickets[k][e[0]])]
            for k, node in enumerate(cops)
        ]
        moves = [m for m in itertools.product(*options) if len({n for _, n in m}) == len(cops)]
        movers = [sum(kind is not None for kind, _ in move) for move in moves]
        if max(movers) == 0:
            return []
        if player == 1:
            return self.exits(thief) or [(None, thief)]
        return [move for move, count in zip(moves, movers, strict=True) if count == max(movers)]

    def transitions(self, state, actions):
        (step, _, tickets, _), (move, (kind, thief)) = state, actions
        cops = tuple(node for _, node in move)
        left = tickets and tuple(
            tuple(count - (k == used) for k, count in enumerate(own))
            for own, (used, _) in zip(tickets, move, strict=True)
        )
        reward = 100 * self.board.discount**step * (thief in cops)
        return [Transition((step + 1, cops, left, thief), 1.0, reward, (move, kind, thief in cops))]


def random_board(seed):
    generator, size = np.random.default_rng(seed), 5
    pairs = list(itertools.combinations(range(size), 2))
    edges = tuple(
        tuple(p for p in pairs if generator.random() < share) for share in (0.35, 0.1, 0.1)
    )
    *cops, thief = generator.permutation(size)[: generator.integers(2, 4)].tolist()
    tickets = tuple(map(tuple, generator.integers(0, 3, (len(cops), 3)).tolist()))
    return YardBoard(size, edges, tuple(cops), thief, 0.9, tickets if seed % 2 else None)


@pytest.mark.long
@settings(max_examples=30)
@given(st.integers(0, 10_000))
def test_a_board_has_the_value_of_its_rules(seed):
    board = random_board(seed)
    horizon = 3 if len(board.cops) == 1 else 2
    rules, result = (
        Rules(board, horizon),
        hsvi.solve(scotland_yard(board), "hsvi", 1e-6, None, horizon),
    )
    value = fog_value(rules) if rules.legal_actions(rules.initial_state(), 0) else 0
    assert (result.lower_bound, result.upper_bound) == pytest.approx((value, value), abs=1e-5)


def test_the_cops_symmetry_is_removed():
    model = hsvi.read_model(GAMES / "rings18.yard")
    # All but the end, and its one transition.
    assert (model.num_states - 1, model.transitions.nnz - 1) == (12_240, 456_480)


def test_only_the_partitions_that_the_cops_can_reach_are_built():
    path = tuple(itertools.pairwise(range(50)))
    board = YardBoard(50, (path, (), ()), (0,), 3, 0.9, ((2, 0, 0),))
    assert scotland_yard(board).action_names[0] == (
        "0.2.0.0",
        "1.1.0.0",
        "0.0.0.0",
        "2.0.0.0",
        "end",
    )
    assert scotland_yard(board).num_partitions == 3


@pytest.mark.parametrize(("taxis", "value"), [(0, 0), (1, 0), (2, 90)])
def test_the_thief_wins_when_the_tickets_run_out(taxis, value):
    # The thief must leave its dead end, and then pass the cop or go back. Only one bus leads on.
    board = YardBoard(4, (((0, 1), (1, 3)), ((2, 3),), ()), (0,), 3, 0.9, ((taxis, 0, 0),))
    result = hsvi.solve(scotland_yard(board), epsilon=1e-6)
    assert result.lower_bound == pytest.approx(value, abs=1e-6)


def test_with_tickets_no_discount_is_needed():
    board = YardBoard(4, (((0, 1), (1, 3)), ((2, 3),), ()), (0,), 3, 1.0, ((2, 0, 0),))
    assert hsvi.solve(scotland_yard(board)).lower_bound == pytest.approx(100, abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    "game",
    [
        "hsvi_scotland_yard(horizon=2)",
        f"hsvi_scotland_yard(filename={GAMES / 'five.yard'},horizon=1)",
        "hsvi_pursuit_evasion(horizon=2)",
        "hsvi_pursuit_evasion(width=2,reveal_every=1,horizon=2)",
        "hsvi_tiger(horizon=3)",
    ],
)
def test_openspiels_solvers_agree(game):
    report = hsvi.cross_check(game, hsvi.solve(game, epsilon=0.05), time_limit=0.3)
    assert report.passed
    assert [row.status for row in report.rows[::2]] == ["agrees", "agrees"]


def test_the_registered_games_may_be_endless():
    assert hsvi.solve("hsvi_tiger(endless=True)").lower_bound == pytest.approx(19.371368, abs=1e-3)
    assert hsvi.solve("hsvi_tiger(discount=1)").upper_bound == pytest.approx(2.72, abs=1e-3)


def test_the_evader_is_shown_at_every_kth_step_and_only_then():
    model = hsvi.pursuit_evasion(3, reveal_every=3)
    states, _, _, seen, later = model.transitions.coords
    reach = model.start > 0
    for step in range(1, 8):
        own = reach[states] & (later != model.num_states - 1)
        pairs = {
            (model.observation_names[z], model.state_names[s])
            for z, s in zip(seen[own], later[own], strict=True)
        }
        assert pairs
        assert all(z == (s.split("_")[1] if step % 3 == 0 else "on") for z, s in pairs)
        reach = np.isin(np.arange(model.num_states), later[own])


def test_showing_the_evader_helps_the_pursuers():
    hidden, shown = (
        hsvi.solve(hsvi.pursuit_evasion(reveal_every=k), epsilon=0.1) for k in (None, 1)
    )
    assert hidden.upper_bound < shown.lower_bound
