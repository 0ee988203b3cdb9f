"""The base of the built-in factorings in `games/`, and `Board`, which several games share."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, TypeGuard

import pyspiel

from openspiel_hsvi.adapters.factoring.protocol import Factoring

if TYPE_CHECKING:
    from openspiel_hsvi.adapters.factoring.game import FactoredGame
    from openspiel_hsvi.adapters.unfolding.rules import ComputedRules
    from openspiel_hsvi.algorithms.starts import Start
    from openspiel_hsvi.policies.forms.sequences import Sequences
    from openspiel_hsvi.problems.kinds import FactoredProblem
    from openspiel_hsvi.runtime.budget import Budget
    from openspiel_hsvi.sequence_form.form import FormRequest, Size


_NEVER = 2**30


class BuiltIn(Factoring):
    """A factoring with hooks for what else is known of its game. Each default is to know nothing.

    All of it is spot-checked, or tested on small sizes. The class's name is a key in stored files.
    """

    # Whether a tensor is a sum of parts for the public moves and for the player's hand.
    has_additive_tensors = False
    # If not 0, its observation tensor is such a sum for only the last so many public moves.
    observed_moves = 0
    # Whether `returns()` has player 0's winnings so far, though the game declares none on the way.
    has_running_returns = False
    # Whether HSVI is faster on any tree that can be walked.
    prefers_walk = False
    # A large game is refused at once: by a lower bound on its sequences, and for HSVI by about how
    # many world states its players start in.
    least_sequences = 0.0
    first_states = 0.0
    # About how many of the public tree's sequences a distinct one stands for, or 0 if unknown.
    merging = 0.0

    def size(self, game: pyspiel.Game, budget: Budget) -> Size | None:
        """The size of a sequence form that is too large to build, for its refusal."""
        return None

    def computed_rules(self, game: pyspiel.Game) -> type[ComputedRules] | None:
        """What builds the public graph, if the world states are too many to step."""
        return None

    def sequences(self, problem: FactoredProblem, request: FormRequest) -> Sequences | None:
        """A sequence form with an operator of the game's own, in place of a public graph."""
        return None

    def hsvi(self, game: FactoredGame) -> Start | None:
        """What starts HSVI on stages of the game's own, in place of stepped world states."""
        return None


class Clock:
    """The time of a game whose rules go by it only in that a `horizon` cuts them off.

    Such a game is stepped in a twin without a horizon, where a state's string stands for all its
    times. By default each joint action is a step, and a cut-off adds no payoff.
    """

    def __init__(self, horizon: int, spare: int = 0) -> None:
        """`spare` is how many of the horizon's steps have no move that can change the payoff."""
        self.steps, self._spare = horizon - spare, spare

    def elapsed(self, state: pyspiel.State) -> int:
        """The steps before a decision: the joint actions, each of which has a move of player 0."""
        # `move_number` counts other moves than OpenSpiel's header says, so it may change.
        return sum(move.player == 0 for move in state.full_history())

    def payoff(self, string: str) -> float:
        """What player 0 still gets, if no step is left at a state with the string."""
        return 0.0

    def with_steps(self, game: pyspiel.Game, steps: int = _NEVER) -> pyspiel.Game:
        """The game with a horizon of so many steps, or by default its twin without one."""
        parameters = game.get_parameters() | {"horizon": steps + self._spare}
        return pyspiel.load_game(game.get_type().short_name, parameters)


class Board(BuiltIn):
    """The factoring of a game that hides nothing, and whose printed state lacks only the time."""

    def __init__(self, is_timed: bool, clock: Clock | None = None) -> None:
        """`is_timed` adds the time to the key. With a clock, HSVI steps each string only once."""
        self.is_timed, self.clock = is_timed, clock

    def key(self, state: pyspiel.State) -> Hashable:
        if not self.is_timed:
            return str(state)
        return str(state), self.clock.elapsed(state) if self.clock else len(state.history())


def is_stock(factoring: Factoring) -> TypeGuard[BuiltIn]:
    """Whether its class is one of the package's. A user's subclass may have changed anything."""
    is_ours = type(factoring).__module__.startswith("openspiel_hsvi.")
    return is_ours and isinstance(factoring, BuiltIn)
