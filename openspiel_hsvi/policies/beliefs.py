"""Checking and updating the beliefs that users give a POMDP's policy, and its bounds at one."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, cast

import numpy as np
import pyspiel
from numpy.typing import ArrayLike

from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.models.momdp import MDP, MOMDP
from openspiel_hsvi.models.names import numbered
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.tables import SUM_TOLERANCE, dense
from openspiel_hsvi.runtime.arrays import Floats, ranges, sum_by
from openspiel_hsvi.runtime.errors import InputError, near_matches, shortened

BeliefLike: TypeAlias = ArrayLike | Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class BeliefValue:
    """What a solved POMDP's bounds say about one belief, as `CertifiedPolicy.at_belief` finds it.

    With `values="cost"` all the bounds are on the expected cost.

    Attributes:
        lower_bound: A lower bound on the optimal value from the belief.
        upper_bound: An upper bound on it.
        action: The name of the action with the best guarantee. Some strategy that starts with it
            achieves `lower_bound`, or with costs `upper_bound`, so it loses at most `gap`.
        action_bounds: For each action's name, the lower and the upper bound on the value of taking
            it and then acting optimally.

    Example:
        The tiger is almost surely on the left.

        >>> import openspiel_hsvi as hsvi
        >>> policy = hsvi.solve("hsvi_tiger(endless=True)").policy
        >>> found = policy.at_belief([0.99, 0.01])
        >>> found.action, round(found.lower_bound, 1), found.gap < 1
        ('open-right', 27.3, True)
    """

    lower_bound: float
    upper_bound: float
    action: str
    action_bounds: dict[str, tuple[float, float]]

    @property
    def gap(self) -> float:
        """The upper bound less the lower one."""
        return self.upper_bound - self.lower_bound


def belief_value(game: ModelGame, bounds: Floats, is_cost: bool) -> BeliefValue:
    """The report on a belief, from the lower and the upper bound on each action's reward."""
    if isinstance(game.model, MDP):
        bounds = bounds * game.model.reward_unit
    names, best = _model(game).action_names, int(bounds[0].argmax())
    lower, upper = (0.0 - bounds[::-1]).min(axis=1) if is_cost else bounds.max(axis=1)
    pairs = (0.0 - bounds[::-1] if is_cost else bounds).T.tolist()
    return BeliefValue(
        lower_bound=float(lower),
        upper_bound=float(upper),
        action=names[best],
        action_bounds=dict(zip(names, map(tuple, pairs), strict=True)),
    )


def require_pomdp(game: pyspiel.Game, name: str) -> ModelGame:
    if not (isinstance(game, ModelGame) and isinstance(game.model, POMDP)):
        raise InputError(
            f"{name} is no POMDP, so a belief does not fix its value. "
            "Ask the policy by decision or action_probabilities."
        )
    return game


def checked_belief(game: ModelGame, belief: BeliefLike) -> Floats:
    """A mass for each state of the game's `Dynamics`, which may have an opening as its last."""
    model = _model(game)
    names = model.state_names[: len(_start(game))]
    masses = _by_name(names, belief) if isinstance(belief, Mapping) else dense("belief", belief)
    if masses.shape != (len(names),):
        raise InputError(
            f"belief has the shape {masses.shape}. Give a probability for each of the "
            f"{len(names):,} states, or a dict from names of states to probabilities."
        )
    if masses.min() < 0:
        state = model.state_names[masses.argmin()]
        raise InputError(f'belief gives "{state}" {masses.min():g}. None may be negative.')
    if abs(masses.sum() - 1) > SUM_TOLERANCE:
        raise InputError(f"belief sums to {masses.sum():.6g}, not 1. Divide it by its sum.")
    if isinstance(model, MOMDP) and len(known := np.unique(model.partitions[masses > 0])) > 1:
        first, second = (model.partition_names[part] for part in known[:2])
        raise InputError(
            f'belief has states with "{first}" and with "{second}", but those variables are fully '
            "observed. Give the belief for the values that the agent sees."
        )
    return np.append(masses / masses.sum(), [0.0] * _has_opening(game))


def checked_step(game: ModelGame, step: int) -> int:
    """The step as the game's model counts it, in which an MDP's opening is one."""
    rules = game.dynamics
    end = np.inf if rules.horizon is None else rules.horizon - _has_opening(game)
    if isinstance(step, bool) or not (isinstance(step, numbers.Integral) and 0 <= step < end):
        most = "" if rules.horizon is None else f" to {end - 1}"
        raise InputError(f"step cannot be {step!r}. Give a whole number from 0{most}.")
    return int(step) + _has_opening(game) - rules.has_opening


def require_within_horizon(game: ModelGame, belief: Floats, step: int) -> None:
    """Refuses a belief from which rewards can come after the step at which the game was cut short.

    A game without a discount or a horizon is cut where no reward can come from its start.
    """
    rules = game.dynamics
    if rules.discount < 1 or (length := rules.longest_path(rules.is_live)) is None:
        return
    steps = replace(rules, start=belief).longest_path(rules.is_live)
    if max(length, 1) == rules.horizon and (
        steps is None or steps > rules.horizon - rules.has_opening - step
    ):
        raise InputError(
            "from this belief rewards can come for longer than they can from the start, and the "
            "discount is 1. Solve with a horizon, or with this belief as the start."
        )


def updated(game: ModelGame, belief: BeliefLike | None, history: Sequence[Sequence[Any]]) -> Floats:
    """The belief after a history, by Bayes' rule. None stands for the start."""
    rules = game.dynamics
    masses = rules.start if belief is None else checked_belief(game, belief)
    for number, (action, seen) in enumerate(numbered(rules, 0, history)):
        states = np.flatnonzero(masses)
        menu = rules.menu(int(states[0]), 0)
        joints = rules.joint_starts[states] + (menu.index(action) if action in menu else 0)
        counts = rules.starts[joints + 1] - rules.starts[joints]
        outcomes = ranges(rules.starts[joints], counts)
        flows = masses[states].repeat(counts) * rules.probabilities[outcomes]
        flows *= rules.outcome_observations[0, outcomes] == seen
        if action not in menu or not flows.any():
            way_out = "Check the action and the observation."
            if len(menu) == 1 and rules.actions[0][menu[0]] is None:
                way_out = "Open the history with (None, the fully observed variables' values)."
            step = rules.actions[0][action], rules.observations[0][seen].private
            raise InputError(f"step {number} of the history, {step!r}, cannot occur. {way_out}")
        masses = sum_by(rules.next_states[outcomes], flows / flows.sum(), rules.num_states)
    if _has_opening(game) and masses[-1]:
        return _start(game).copy()
    return masses[: len(_start(game))].copy()


def _model(game: ModelGame) -> POMDP:
    return cast(POMDP, game.model)


def _start(game: ModelGame) -> Floats:
    """The start distribution over the states that the user gave."""
    model = _model(game)
    drawn = model.drawn_start if isinstance(model, MDP) else None
    return model.start if drawn is None else drawn


def _has_opening(game: ModelGame) -> bool:
    """Whether the game has a state beside the user's, whose step only draws the start."""
    return game.dynamics.has_opening or len(_start(game)) < _model(game).num_states


def _by_name(names: Sequence[str], belief: Mapping[str, float]) -> Floats:
    masses, given = np.zeros(len(names)), dense("belief", list(belief.values()))
    places = {name: place for place, name in enumerate(names) if name in belief}
    for name in (name for name in belief if name not in places):
        near = near_matches(str(name), names) or " Use the model's state_names."
        raise InputError(f"belief names {shortened(repr(name))}, which is no state.{near}")
    if given.ndim != 1:
        raise InputError("belief has an array for a state. Give each one probability.")
    masses[[places[name] for name in belief]] = given
    return masses
