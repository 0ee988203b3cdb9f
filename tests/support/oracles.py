"""Independent answers: OpenSpiel's best response, and a plain sequence-form LP."""

from collections import defaultdict

import numpy as np
import pyspiel
from scipy.optimize import linprog


def turn_based(game):
    game = pyspiel.load_game(game) if isinstance(game, str) else game
    is_simultaneous = game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS
    return pyspiel.convert_to_turn_based(game) if is_simultaneous else game


def all_states(game):
    stack = [game.new_initial_state()]
    while stack:
        state = stack.pop()
        yield state
        stack += [state.child(action) for action in state.legal_actions()]


class BestResponse:
    """OpenSpiel's best responses to policies of a sequential game."""

    def __init__(self, game):
        self.game = game
        self.states = {
            (state.current_player(), state.information_state_string()): state
            for state in all_states(game)
            if state.is_player_node()
        }

    def bounds(self, policy):
        """The least and the most that player 0 gets, when one of the players deviates."""
        values = []
        for responder in (0, 1):
            table = {
                key: list(policy.action_probabilities(state).items())
                for (player, key), state in self.states.items()
                if player != responder
            }
            response = pyspiel.TabularBestResponse(self.game, responder, table)
            values.append(response.value_from_state(self.game.new_initial_state()))
        return self.game.utility_sum() - values[1], values[0]

    def assert_achieves(self, policy, lower_bound, upper_bound):
        lower, upper = self.bounds(policy)
        assert lower_bound <= lower
        assert upper <= upper_bound


def assert_certified(game, result):
    oracle = BestResponse(turn_based(game))
    oracle.assert_achieves(result.policy, result.lower_bound, result.upper_bound)


def fog_value(fog):
    """The value of a finite FOG, from its public tree alone."""
    choices, payoffs = ({}, {}), defaultdict(float)
    for public_state in fog.public_tree().walk():
        for history in public_state.histories:
            known = history.information_states
            for player in (0, 1):
                actions = list(fog.legal_actions(history.state, player))
                assert choices[player].setdefault(known[player], actions) == actions
            for a, b in fog.joint_actions(history.state):
                reward = fog.reward(history.state, (a, b))
                payoffs[(known[0], a), (known[1], b)] += history.chance * reward

    (rows, own), (columns, other) = map(_flow_constraints, choices)
    matrix = np.zeros((len(rows), len(columns)))
    for (row, column), payoff in payoffs.items():
        matrix[rows[row], columns[column]] = payoff
    solution = linprog(
        c=-np.eye(len(rows) + len(other))[len(rows)],
        A_ub=np.hstack([-matrix.T, other.T]),
        b_ub=np.zeros(len(columns)),
        A_eq=np.hstack([own, np.zeros((len(own), len(other)))]),
        b_eq=np.eye(len(own))[0],
        bounds=[(0, None)] * len(rows) + [(None, None)] * len(other),
    )
    return -solution.fun


def _flow_constraints(choices):
    choices = {known: actions for known, actions in choices.items() if actions}
    sequences = [None] + [(known, action) for known in choices for action in choices[known]]
    numbers = {sequence: number for number, sequence in enumerate(sequences)}
    matrix = np.zeros((1 + len(choices), len(sequences)))
    matrix[0, 0] = 1
    for row, (known, actions) in enumerate(choices.items(), 1):
        matrix[row, numbers[(known[:-1], known[-1][0]) if known else None]] = -1
        matrix[row, [numbers[known, action] for action in actions]] = 1
    return numbers, matrix
