"""A model's states, actions and observations by name: plain labels, and players' histories."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from openspiel_hsvi.models.dynamics import Dynamics, Observation, PrivateHistory
from openspiel_hsvi.runtime.arrays import ranges
from openspiel_hsvi.runtime.errors import InputError

NamedHistory = tuple[tuple[Any, ...], ...]


def labels(values: Iterable[object]) -> tuple[str, ...]:
    """A different label for each value, of letters, digits and the marks `_-+.`"""
    return distinct(re.sub(r"[^\w+.-]+", "_", _text(value)).strip("_") or "_" for value in values)


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """The names, of which one that repeats an earlier one gets its number."""
    found: dict[str, None] = {}
    for number, name in enumerate(names):
        while name in found:
            name += f"_{number}"
        found[name] = None
    return tuple(found)


def observation_labels(game: Dynamics, player: int) -> tuple[str, ...]:
    return labels(map(_parts, game.observations[player]))


def _parts(observation: Observation) -> str:
    return " ".join(_text(part) for part in observation if part is not None) or "None"


def _text(value: object) -> str:
    # An address would differ from run to run.
    return re.sub(r" object at 0x\w+", "", str(value))


def named(game: Dynamics, player: int, history: PrivateHistory) -> NamedHistory:
    actions, seen, parts = game.actions[player], game.observations[player], 1 + game.is_factored
    return tuple((actions[action], *seen[number][:parts]) for action, number in history)


def numbered(game: Dynamics, player: int, history: Iterable[Sequence[Any]]) -> PrivateHistory:
    actions, seen, steps = game.actions[player], game.observations[player], []
    for step in history:
        try:
            steps.append((actions.index(step[0]), seen.index(Observation(*step[1:]))))
        except (ValueError, TypeError, LookupError):
            example = named(game, player, ((0, 0),))[0] if actions else ()
            raise InputError(
                f"{step!r} is no step of player {player}. A history is a list of steps, each an "
                f"action and what was then observed, such as {example!r}."
            ) from None
    return tuple(steps)


def menu_after(game: Dynamics, player: int, history: PrivateHistory) -> tuple[int, ...]:
    """The player's legal actions. Refuses a history after which it cannot be to act."""
    states = np.flatnonzero(game.start)
    for action, seen in history:
        joints = ranges(game.joint_starts[states], np.diff(game.joint_starts)[states])
        menus, groups = np.unique(
            game.state_menus[player, game.joint_states[joints]], return_inverse=True
        )
        places = [game.menus[m].index(action) if action in game.menus[m] else -1 for m in menus]
        joints = joints[game.joint_choices[player, joints] == np.array(places, np.int64)[groups]]
        outcomes = ranges(game.starts[joints], game.starts[joints + 1] - game.starts[joints])
        states = np.unique(
            game.next_states[outcomes[game.outcome_observations[player, outcomes] == seen]]
        )
    states = states[game.num_choices[player, states] > 0]
    if len(states) == 0 or (game.horizon is not None and len(history) >= game.horizon):
        raise InputError(
            f"player {player} never acts after the history {named(game, player, history)!r}. "
            "Give one that can occur, and that ends before the game does."
        )
    return game.menu(int(states[0]), player)
