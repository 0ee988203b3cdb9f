"""The five benchmarks of Delage et al. (2024), with the parameters of the first author's files.

The Tigers are from Wiggers (2015). Mabc and Recycling are the Dec-POMDPs of Hansen, Bernstein and
Zilberstein (2004) and of Amato, Bernstein and Zilberstein (2007), in which player 1 here minimises.
"""

import itertools

import numpy as np

from openspiel_hsvi.adapters.hooks import Hooks
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.runtime.arrays import Floats


def adversarial_tiger() -> POSG:
    """Player 0 looks for the treasure behind one of two doors, which either player can swap."""
    stays = [[1.0, 0.1], [0.1, 0.9], [0.5, 0.5]]
    transitions = np.array([[_noisy(chance) for chance in row] for row in stays])
    # One who does not listen always gets the second observation.
    deaf = np.array([[0.0, 1.0], [0.0, 1.0]])
    both_listen = 0.1 + 0.6 * _independent(np.eye(2), np.eye(2))
    opened = _independent(deaf, np.eye(2))
    observations = [
        [both_listen, _independent(_noisy(0.6), deaf)],
        [_independent(deaf, _noisy(0.6)), _independent(deaf, deaf)],
        [opened, opened],
    ]
    rewards = np.full((2, 3, 2), -0.25)
    rewards[:, 2] = [[-1.25], [0.75]]
    return POSG(
        transitions.transpose(2, 0, 1, 3),
        observations,
        rewards,
        start=[0.5, 0.5],
        state_names=["tiger", "treasure"],
        action_names=[["listen", "swap", "open"], ["listen", "swap"]],
        observation_names=[["growl", "silence"]] * 2,
    )


def competitive_tiger() -> POSG:
    """Both players may wait, listen, or open a door. Opening one hides the tiger anew."""
    listen, left, right = 1, 2, 3
    transitions = np.full((2, 4, 4, 2), 0.5)
    transitions[:, :left, :left] = np.eye(2)[:, None, None]

    def hearing(own: int, other: int) -> Floats:
        if own != listen:
            return np.array([[0.0, 0.0, 1.0]] * 2)
        return np.pad(_noisy(0.15 if other == right else 0.85), ((0, 0), (0, 1)))

    observations = [
        [_independent(hearing(a, b), hearing(b, a)) for b in range(4)] for a in range(4)
    ]
    # What each action wins from each later one, in each state. The game is symmetric.
    wins = np.zeros((2, 4, 4))
    wins[:, 0, listen], wins[:, 0, left], wins[:, 0, right] = -1, (-1, 1), (1, -1)
    wins[:, listen, left], wins[:, listen, right] = (4, -2), (-2, 4)
    wins[:, left, right] = -6, 6
    return POSG(
        transitions,
        observations,
        rewards=0.1111111 * (wins - wins.transpose(0, 2, 1)),
        start=[0.5, 0.5],
        state_names=["tiger-left", "tiger-right"],
        action_names=[["wait", "listen", "open-left", "open-right"]] * 2,
        observation_names=[["hear-left", "hear-right", "nothing"]] * 2,
    )


def mabc() -> POSG:
    """Two nodes share a broadcast channel. A message gets through if only its node sends."""
    # For each node: P(buffer' | buffer, action). Sending empties it, and a message may then arrive.
    buffers = [
        np.array([[[1 - rate, rate]] * 2, [[1 - rate, rate], [0, 1]]]) for rate in (0.9, 0.1)
    ]
    send, wait = 0, 1
    observations, rewards = np.empty((2, 2, 4, 2, 2)), np.zeros((2, 2, 2, 2))
    observations[:] = np.outer([0.1, 0.9], [0.1, 0.9])
    observations[send, send] = np.outer([0.9, 0.1], [0.9, 0.1])
    rewards[1, :, send, wait] = rewards[:, 1, wait, send] = 0.1
    return POSG(
        _side_by_side(*buffers),
        observations,
        rewards.reshape(4, 2, 2),
        start=[0, 0, 0, 1],
        state_names=_pairs("empty", "full"),
        action_names=[["send", "wait"]] * 2,
        observation_names=[["collision", "no-collision"]] * 2,
    )


def recycling() -> POSG:
    """Two robots collect cans, and each sees only its own battery."""
    # By battery and action: the chance that a high one runs low, or that a low one runs out.
    # A robot that runs out is fetched and recharged, and nothing is collected in that step.
    runs_low, runs_out = np.array([0.0, 0.3, 0.5]), np.array([[0.0, 0.0, 0.0], [0.0, 0.2, 0.3]])
    is_low_next = np.array([runs_low, (1 - runs_out[1]) * [0, 1, 1]])
    battery = np.stack([1 - is_low_next, is_low_next], axis=-1)

    cans = 0.2 * np.add.outer([0, 1, 0], [0, 1, 0])
    cans[2, 2] = 0.5  # A big can takes both robots.
    first, second = runs_out[:, None, :, None], runs_out[None, :, None, :]
    rewards = cans * (1 - first) * (1 - second) - (first + second)
    return POSG(
        _side_by_side(battery, battery),
        np.broadcast_to(np.eye(4).reshape(4, 2, 2), (3, 3, 4, 2, 2)),
        rewards.reshape(4, 3, 3),
        start=[1, 0, 0, 0],
        state_names=_pairs("high", "low"),
        action_names=[["recharge", "small-can", "big-can"]] * 2,
        observation_names=[["high", "low"]] * 2,
    )


def matching_pennies() -> POSG:
    """Player 1's coin is compared with the one that player 0 laid a step before, unseen."""
    payoffs = np.array([[0, 0], [2, -1], [-1, 1]])
    return POSG(
        transitions=np.broadcast_to(np.eye(3)[1:, None], (3, 2, 2, 3)),
        observations=np.ones((2, 2, 3, 1, 1)),
        rewards=np.broadcast_to(payoffs[:, None], (3, 2, 2)),
        start=[1, 0, 0],
        state_names=["start", "heads", "tails"],
        action_names=[["heads", "tails"]] * 2,
        observation_names=[["none"]] * 2,
    )


def _noisy(accuracy: float) -> Floats:
    return np.array([[accuracy, 1 - accuracy], [1 - accuracy, accuracy]])


def _independent(first: Floats, second: Floats) -> Floats:
    """P(z0, z1 | s) from P(z0 | s) and P(z1 | s)."""
    return first[:, :, None] * second[:, None, :]


def _side_by_side(first: Floats, second: Floats) -> Floats:
    """The transitions of two machines of two states, each moved by its own player's action."""
    product = np.einsum("iak,jbl->ijabkl", first, second)
    return product.reshape(4, first.shape[1], second.shape[1], 4)


def _pairs(*names: str) -> list[str]:
    return ["-".join(pair) for pair in itertools.product(names, repeat=2)]


HOOKS = {
    "hsvi_adversarial_tiger": Hooks(model=lambda *_: adversarial_tiger()),
    "hsvi_competitive_tiger": Hooks(model=lambda *_: competitive_tiger()),
    "hsvi_mabc": Hooks(model=lambda *_: mabc()),
    "hsvi_recycling": Hooks(model=lambda *_: recycling()),
    "hsvi_matching_pennies": Hooks(model=lambda *_: matching_pennies()),
}
