"""What building stages asks of a game: the steps from a few states at a time.

A model has them all in its `Dynamics`. A factored OpenSpiel game finds them when it is asked.
"""

from typing import NamedTuple, Protocol

from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.errors import InputError


class Steps(NamedTuple):
    """A *row* for each of some states, with its joint actions in row-major order of the choices.

    Outcomes after which no reward can come are left out.
    """

    joint_starts: Ints  # (rows + 1,)
    joint_choices: Ints  # (2, joint actions)
    rewards: Floats  # (joint actions,) expected, for player 0
    outcome_starts: Ints  # (rows + 1,)
    outcome_joints: Ints  # (outcomes,) ascending
    next_states: Ints
    probabilities: Floats
    observations: Ints  # (2, outcomes)


class Expansion(NamedTuple):
    """The steps from one state. Outcomes that end the game count only in the rewards."""

    rewards: Floats  # (choices of 0, choices of 1) expected
    joints: Ints  # (outcomes,) places in `rewards.flat`
    next_states: Ints
    probabilities: Floats
    observations: Ints  # (outcomes, 2), and empty in a Markov game


class Rules(Protocol):
    """States are numbered as they become known, and the arrays by state may have room for more."""

    @property
    def num_states(self) -> int: ...

    @property
    def state_menus(self) -> Ints:
        """(2, states) Equal numbers stand for equal menus."""

    @property
    def num_choices(self) -> Ints:
        """(2, states)"""

    @property
    def observation_limits(self) -> tuple[int, ...]:
        """For each player, a number above those of all its observations."""

    @property
    def discount(self) -> float: ...

    @property
    def horizon(self) -> int | None:
        """The step at which the game is cut off, if its states do not say when it ends."""

    @property
    def length(self) -> int | None:
        """At least as many steps as the game can last, or None if it need not end."""

    @property
    def reward_scale(self) -> float:
        """The unit in which payoffs are solved."""

    def first_states(self) -> tuple[Ints, Floats]:
        """The states at the start from which a reward can come, and their probabilities."""

    def steps(self, states: Ints) -> tuple[Steps, Ints]:
        """A table that has the steps from `states`, and the row of each."""

    def menu(self, state: int, player: int) -> tuple[int, ...]: ...

    def unequal_menus(self, player: int, one: int, other: int) -> InputError: ...
