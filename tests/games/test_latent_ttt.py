import random
from collections import defaultdict

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.games.latent_ttt import LatentTicTacToe

GAME = pyspiel.load_game("latent_ttt")


def _random_states(count):
    generator = random.Random(0)
    for _ in range(count):
        state = GAME.new_initial_state()
        while not state.is_terminal():
            yield state
            state = state.child(generator.choice(state.legal_actions()))


def _world(state):
    """All that OpenSpiel's rules read: both views, the mover, and the last move."""
    views = tuple(state.observation_string(player) for player in (0, 1))
    return views, state.current_player(), tuple(state.history()[-1:])


def test_the_key_tells_apart_exactly_the_states_that_the_rules_do():
    pairs = {(LatentTicTacToe().key(state), _world(state)) for state in _random_states(3000)}
    assert len({key for key, _ in pairs}) == len({world for _, world in pairs}) == len(pairs)


def test_the_public_observations_are_the_moves_in_the_mover_s_information_state():
    for state in _random_states(200):
        past, seen = GAME.new_initial_state(), []
        for action in state.history():
            after = past.child(action)
            seen.append(LatentTicTacToe().public(hsvi.Move(past, (action, None), (), after)))
            past = after
        moves = state.information_state_string().rpartition("\n")[2].split()
        assert seen[1:] == [int(move[2:]) for move in moves]


def test_hsvi_takes_it_and_its_policy_plays():
    result = hsvi.solve(GAME, time_limit=1)
    assert result.factoring == "LatentTicTacToe"
    for state in _random_states(2):
        probabilities = result.policy.action_probabilities(state)
        assert sorted(probabilities) == state.legal_actions()
        assert sum(probabilities.values()) == pytest.approx(1)


def _best_response_of_player_1():
    """Against uniform play, on OpenSpiel's states. Equal information sets are valued once."""
    known = {}

    def after_opponent(states):
        """The sum over states in which player 0 moves, and which player 1 may confuse."""
        total, sets = 0.0, defaultdict(list)
        for state in states:
            if state.is_terminal():
                total += state.returns()[1]
                continue
            share = 1 / len(state.legal_actions())
            for after in map(state.child, state.legal_actions()):
                if after.is_terminal():
                    total += share * after.returns()[1]
                else:
                    sets[after.information_state_string(1), share].append(after)
        assert len({text for text, _ in sets}) == len(sets)  # So each set has equal weights.
        return total + sum(share * best(members) for (_, share), members in sets.items())

    def best(members):
        if (key := tuple(map(_world, members))) not in known:
            known[key] = max(
                after_opponent([state.child(action) for state in members])
                for action in members[0].legal_actions()
            )
        return known[key]

    return after_opponent([GAME.new_initial_state()])


@pytest.mark.long
def test_the_best_response_to_uniform_play_is_that_in_openspiel_s_game():
    result = hsvi.solve(GAME, "dcfr+", epsilon=2)
    assert result.iterations == 0  # So the policy is uniform.
    assert -result.lower_bound == pytest.approx(_best_response_of_player_1(), abs=1e-9)
