"""Small boards of Dark Hex, and their sequence form by a walk that goes by OpenSpiel's tensors."""

from functools import cache

import numpy as np
import pyspiel
from scipy import optimize, sparse


def board(rows, columns, version="cdh"):
    return f"dark_hex(num_rows={rows},num_cols={columns},gameversion={version})"


def key_of(state, player):
    return np.array(state.information_state_tensor(player), np.float32).tobytes()


class Walked:
    """`states[player][tensor]` is the sequence that leads there, and each action's sequence."""

    def __init__(self, name):
        self.states, self.sizes, ends = ({}, {}), [1, 1], []
        pending = [(pyspiel.load_game(name).new_initial_state(), (0, 0))]
        while pending:
            state, last = pending.pop()
            if state.is_terminal():
                ends.append((*last, state.returns()[0]))
                continue
            player, actions = state.current_player(), state.legal_actions()
            if (key := key_of(state, player)) not in self.states[player]:
                numbers = {action: self.sizes[player] + k for k, action in enumerate(actions)}
                self.states[player][key] = last[player], numbers
                self.sizes[player] += len(actions)
            parent, numbers = self.states[player][key]
            assert (parent, list(numbers)) == (last[player], actions)  # Nothing is forgotten.
            for action, own in numbers.items():
                pending.append((state.child(action), (last[0], own) if player else (own, last[1])))
        rows, columns, payoffs = zip(*ends, strict=True)
        self.matrix = sparse.csr_array((payoffs, (rows, columns)), shape=self.sizes)

    def numbers(self, sequences, player):
        """The walk's number for each of the player's sequences in the package's form."""
        found, game = [0], sequences.problem.game
        for state in range(sequences.form.treeplexes[player].num_states):
            key = key_of(sequences.example(player, state, game), player)
            found += self.states[player][key][1].values()
        return np.array(found)

    def plan(self, function, player, num_actions):
        """That of a function of tensors."""
        plan = np.ones(self.sizes[player])
        tensors = np.array([np.frombuffer(key, np.float32) for key in self.states[player]])
        states = list(self.states[player].values())
        legal = np.array([[a in numbers for a in range(num_actions)] for _, numbers in states])
        for (parent, numbers), row in zip(states, function(player, tensors, legal), strict=True):
            plan[list(numbers.values())] = plan[parent] * row[list(numbers)]
        return plan

    def best_response(self, player, plan):
        values = -(plan @ self.matrix) if player else self.matrix @ plan
        for parent, numbers in reversed(self.states[player].values()):
            values[parent] += values[list(numbers.values())].max()
        return values[0]

    def value(self):
        first, second = self._constraints(0), self._constraints(1)
        size, count = self.sizes[0], second.shape[0]
        return -optimize.linprog(
            -np.eye(1, size + count, size)[0],
            sparse.hstack([-self.matrix.T, second.T]),
            np.zeros(self.sizes[1]),
            sparse.hstack([first, sparse.csr_array((first.shape[0], count))]),
            np.eye(1, first.shape[0])[0],
            [(0, None)] * size + [(None, None)] * count,
        ).fun

    def _constraints(self, player):
        entries = [(0, 0, 1)]
        for row, (parent, numbers) in enumerate(self.states[player].values(), 1):
            entries += [(row, parent, -1), *((row, own, 1) for own in numbers.values())]
        rows, columns, values = zip(*entries, strict=True)
        return sparse.csr_array((values, (rows, columns)))


walked = cache(Walked)
