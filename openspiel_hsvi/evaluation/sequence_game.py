"""The sequence form as users see it (Kovařík et al., 2019, appendix A)."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.models.tables import dense, matrix_of
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.users.reading import PolicyLike, read_plan
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.opening import load_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import limited
from openspiel_hsvi.runtime.defaults import MAX_HISTORIES, MEMORY_LIMIT
from openspiel_hsvi.runtime.errors import InputError, require_choice
from openspiel_hsvi.sequence_form.best_response import product_with
from openspiel_hsvi.sequence_form.form import RESPONSES, FormRequest
from openspiel_hsvi.sequence_form.treeplex import SequenceForm

# It allows for an LP solver's tolerance.
_PLAN_TOLERANCE = 1e-6


class SequenceFormGame:
    """A game as matrices. Realisation plans x and y pay player 0 `x @ A @ y` in expectation.

    The plans are the vectors with `E @ x = e, x >= 0` and `F @ y = f, y >= 0`. A player's first
    sequence is the empty one. The first row of E or F is that sequence's, and each later row is an
    information state's.

    Args:
        game: A `pyspiel.Game`, a game string such as "kuhn_poker", the path of a game file, a
            payoff matrix, or a model: a `POSG`, a `OneSidedPOSG`, a `POMDP` or a `FOG`.
        horizon: The number of steps of a model or a model file. None sets no limit. An OpenSpiel
            game refuses this and `discount`, since it has its own parameters.
        discount: A discount in place of a model's own, above 0 and at most 1.
        restore_recall: Whether to take the game in which the players forget nothing, where the
            game's own information-state strings are forgetful.
        max_histories: The most histories of a tree that is walked. A larger one needs a factoring.
        factoring: A `Factoring`, the path of a Python file with one, "built-in", None, or "auto"
            for the built-in one in a poker subgame, beyond a million histories, or where the walk
            does not fit the memory. With one, `A` is an operator.
        memory_limit: The gigabytes by which the process may grow while the form is built. A game
            that needs more is refused. None sets no limit.
        literal: Whether to take a poker endgame as OpenSpiel plays it, although its big blind is
            not half of its `potSize`.

    Attributes:
        e: The right-hand side of player 0's constraints: 1, and then zeros.
        f: The right-hand side of player 1's constraints: 1, and then zeros.

    Raises:
        InputError: The game or an argument is refused, or the game has no end.

    Example:
        >>> import pyspiel
        >>> import openspiel_hsvi as hsvi
        >>> form = hsvi.SequenceFormGame("kuhn_poker")
        >>> x, y = (form.plan(pyspiel.UniformPolicy(), player) for player in (0, 1))
        >>> form.A.shape, round(float(x @ form.A @ y), 4)
        ((13, 13), 0.125)
    """

    def __init__(
        self,
        game: GameLike,
        *,
        horizon: int | None = None,
        discount: float | None = None,
        restore_recall: bool = False,
        max_histories: int = MAX_HISTORIES,
        factoring: FactoringLike = "auto",
        memory_limit: float | None = MEMORY_LIMIT,
        literal: bool = False,
    ) -> None:
        spec = GameSpec(game, horizon, discount, restore_recall, literal, max_histories, factoring)
        with limited("the game", memory_limit) as budget:
            problem = load_problem(spec, budget).playable()
            with budget.refusing(problem.name):
                request = FormRequest(problem.name, RESPONSES, budget)
                self._sequences = choose_sequences(problem, Purpose.EXPORT, request, spec.factoring)
        self._names = problem.action_names
        self._treeplexes = self._sequences.form.treeplexes
        self._shape = tuple(treeplex.num_sequences for treeplex in self._treeplexes)
        self.e, self.f = (np.eye(1, 1 + own.num_states)[0] for own in self._treeplexes)

    @cached_property
    def A(self) -> sparse.csr_array | LinearOperator:
        """Player 0's payoffs times chance, with a row for each of its sequences.

        The columns are player 1's sequences. In a model of costs, a payoff is minus the cost. It is
        a sparse array, or in a game too large for that a `LinearOperator`: use `A @ y` and `x @ A`.
        """
        if isinstance(form := self._sequences.form, SequenceForm):
            return matrix_of(form.payoffs, self._shape)

        def product(player: int, vector: ArrayLike) -> Floats:
            plan = np.array(vector, np.float64).ravel()
            return (-1 if player else 1) * product_with(form, player, plan)

        return LinearOperator(self._shape, partial(product, 0), partial(product, 1), dtype=float)

    @cached_property
    def E(self) -> sparse.csr_array:
        """The matrix of player 0's constraints, with a column for each of its sequences."""
        return matrix_of(self._treeplexes[0].constraints(), (len(self.e), self._shape[0]))

    @cached_property
    def F(self) -> sparse.csr_array:
        """The matrix of player 1's constraints, with a column for each of its sequences."""
        return matrix_of(self._treeplexes[1].constraints(), (len(self.f), self._shape[1]))

    def information_states(self, player: int) -> list[str]:
        """The strings of a player's information states.

        Args:
            player: 0 or 1.

        Returns:
            The strings, in the order of the rows of E or F after the first.
        """
        require_choice("player", player, (0, 1))
        return list(self._sequences.keys[player])

    def sequences(self, player: int) -> list[tuple[str, Any] | None]:
        """The sequences of a player, in the order of a plan's entries.

        Args:
            player: 0 or 1.

        Returns:
            None for the empty sequence, and then each other's last (information state, action). An
            action is a number in an OpenSpiel game, and goes by its name in a model.
        """
        keys, actions = self.information_states(player), self._sequences.actions(player).tolist()
        if self._names is not None:
            actions = [self._names[player][action] for action in actions]
        states = (self._treeplexes[player].owners()[1:] - 1).tolist()
        return [None, *((keys[k], action) for k, action in zip(states, actions, strict=True))]

    def plan(self, policy: PolicyLike, player: int) -> Floats:
        """The realisation plan of a player's part of a policy.

        Args:
            policy: An OpenSpiel policy, in Python or C++, or a dict from information-state strings
                to `{action: probability}` or to lists of such pairs.
            player: 0 or 1.

        Returns:
            For each of the player's sequences, the product of the probabilities of its actions.

        Raises:
            InputError: The policy gives no distribution at some information state of the player.
        """
        require_choice("player", player, (0, 1))
        return read_plan(self._sequences, policy, player)

    def policy(self, x: ArrayLike, y: ArrayLike) -> CertifiedPolicy:
        """The behaviour of two realisation plans.

        Args:
            x: Player 0's plan, with an entry for each row of A.
            y: Player 1's plan, with an entry for each column of A.

        Returns:
            An OpenSpiel policy for both players. It is uniform where a plan never gets.

        Raises:
            InputError: A plan has the wrong shape, or misses its constraints by more than 1e-6.
        """
        return self._sequences.policy([self._checked(0, "x", x), self._checked(1, "y", y)])

    def _sequence(self, player: int, number: int) -> tuple[str, Any] | None:
        if number == 0:
            return None
        starts = self._treeplexes[player].starts
        state = int(starts.searchsorted(number, side="right")) - 1
        firsts, pool = self._sequences.menus(player, np.array([state]))
        action = int(pool[firsts[0] + number - starts[state]])
        name = self._names[player][action] if self._names else action
        return self._sequences.key(player, state), name

    def _checked(self, player: int, name: str, given: Any) -> Floats:
        plan, (matrix, sums) = dense(name, given), ((self.E, self.e), (self.F, self.f))[player]
        way_out = f"Pass a realisation plan of player {player}."
        if plan.shape != matrix.shape[1:]:
            raise InputError(
                f"{name} has the shape {plan.shape}, not {matrix.shape[1:]}. {way_out}"
            )
        if plan.min() < -_PLAN_TOLERANCE:
            sequence = self._sequence(player, int(plan.argmin()))
            raise InputError(f"{name} is negative at the sequence {sequence!r}. {way_out}")
        errors = np.abs(matrix @ plan - sums)
        if errors.max() > _PLAN_TOLERANCE:
            row = int(errors.argmax())
            place = repr(self._sequences.key(player, row - 1)) if row else "the empty sequence"
            raise InputError(f"{name} is out of balance by {errors[row]:.3g} at {place}. {way_out}")
        return plan

    def __repr__(self) -> str:
        (rows, columns), name = self._shape, self._sequences.problem.name
        payoffs = f"{self.A.nnz:,} payoffs" if sparse.issparse(self.A) else "an operator"
        return f"<SequenceFormGame of {name}: {rows:,} x {columns:,}, {payoffs}>"
