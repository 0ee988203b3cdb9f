"""The sequence form as users see it (Kovařík et al., 2019, appendix A)."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.models.tables import matrix_of
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.reading import PolicyLike, read_plan
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.opening import load_problem
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.budget import limited
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.runtime.defaults import MAX_HISTORIES, MEMORY_LIMIT
from openspiel_hsvi.runtime.errors import InputError, require_choice
from openspiel_hsvi.runtime.lazy_list import LazyList
from openspiel_hsvi.runtime.reporting import flipped
from openspiel_hsvi.sequence_form.best_response import payoffs_against, product_with
from openspiel_hsvi.sequence_form.form import RESPONSES, Form, FormRequest
from openspiel_hsvi.sequence_form.player_treeplex import NotFinite, PlayerTreeplex, vector
from openspiel_hsvi.sequence_form.scatter import ScatterForm
from openspiel_hsvi.sequence_form.treeplex import SequenceForm

# It allows for an LP solver's tolerance.
_PLAN_TOLERANCE = 1e-6
# Payoffs that differ by a smaller share of their size may differ only by rounding.
_LEAST_SPREAD = 1e-9
_MOST_KEPT_KEYS = 1_000_000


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
        treeplexes: For each player, a `PlayerTreeplex` with its states, plans and best responses.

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
                sequences = choose_sequences(problem, Purpose.EXPORT, request, spec.factoring)
        self._adopt(sequences, None)

    def _adopt(self, sequences: Sequences, check: Callable[[], object] | None) -> None:
        self._sequences, self._check = sequences, check
        self._treeplexes = sequences.form.treeplexes
        self._shape = tuple(treeplex.num_sequences for treeplex in self._treeplexes)
        self._known_keys: tuple[dict[int, str], ...] = {}, {}
        self.treeplexes = tuple(map(PlayerTreeplex, self._treeplexes))

    @cached_property
    def A(self) -> sparse.csr_array | LinearOperator:
        """Player 0's payoffs times chance, with a row for each of its sequences.

        The columns are player 1's sequences. In a model of costs, a payoff is minus the cost. It is
        a sparse array, or in a game too large for that a `LinearOperator`: use `A @ y` and `x @ A`.
        """
        if isinstance(form := self._sequences.form, SequenceForm):
            return matrix_of(form.payoffs, self._shape)

        def product(player: int, column: ArrayLike) -> Floats:
            return (-1 if player else 1) * self.gradient(player, np.ravel(column))

        return LinearOperator(self._shape, partial(product, 0), partial(product, 1), dtype=float)

    @cached_property
    def E(self) -> sparse.csr_array:
        """The matrix of player 0's constraints, with a column for each of its sequences."""
        return matrix_of(self._treeplexes[0].constraints(), (len(self.e), self._shape[0]))

    @cached_property
    def F(self) -> sparse.csr_array:
        """The matrix of player 1's constraints, with a column for each of its sequences."""
        return matrix_of(self._treeplexes[1].constraints(), (len(self.f), self._shape[1]))

    @cached_property
    def e(self) -> Floats:
        """The right-hand side of player 0's constraints: 1, and then zeros."""
        return np.eye(1, 1 + self._treeplexes[0].num_states)[0]

    @cached_property
    def f(self) -> Floats:
        """The right-hand side of player 1's constraints: 1, and then zeros."""
        return np.eye(1, 1 + self._treeplexes[1].num_states)[0]

    @cached_property
    def scale(self) -> float:
        """The size of the payoffs at one state, by which a step size is divided to lose its units.

        It is the most by which the best and the worst play from an information state on differ in
        counterfactual value, against an opponent who favours its first actions or its last. So it
        includes the chance of the state. It is proportional to the payoffs, and never 0.
        """
        spread = 0.0
        for player, own in enumerate(self._treeplexes):
            other = self._treeplexes[1 - player]
            ranks = np.arange(1, other.num_sequences) - other.starts[:-1].repeat(other.num_actions)
            # Against uniform play all responses may be equal, as in rock, paper, scissors.
            for power in (-2.0, 2.0):
                plan = other.plan(np.ones(1), np.append(1.0, (1.0 + ranks) ** power))
                payoffs = payoffs_against(self._operator, player, plan)
                gains, losses = (
                    np.maximum.reduceat(own.best_values(sign * payoffs), own.starts[:-1])
                    for sign in (1.0, -1.0)
                )
                floor = _LEAST_SPREAD * np.abs(payoffs).max()
                spread = max(spread, (gains + losses).max(initial=floor))
        return float(spread) or 1.0

    def gradient(self, player: int, opposing_plan: ArrayLike) -> Floats:
        """What each of a player's sequences earns that player against the opponent's plan.

        Args:
            player: 0 or 1.
            opposing_plan: The opponent's realisation plan, or any vector of its length.

        Returns:
            A new array: `A @ y` for player 0, and `-x @ A` for player 1. Both players maximise.

        Raises:
            InputError: The vector has the wrong shape, or is not finite.
        """
        require_choice("player", player, (0, 1))
        if self._check is not None:
            self._check()
        form, other = self._operator, self._treeplexes[1 - player]
        plan = vector("the opposing plan", opposing_plan, self._shape[1 - player])
        if isinstance(form, ScatterForm) or _may_skip(other.parents, other.starts, plan):
            return payoffs_against(form, player, plan)
        return product_with(form, player, plan)

    def bounds(self, x: ArrayLike, y: ArrayLike) -> tuple[float, float]:
        """The bounds on the game's value that two plans achieve, by exact best responses.

        Args:
            x: Player 0's realisation plan.
            y: Player 1's realisation plan.

        Returns:
            The lower and the upper bound for player 0, which allow for rounding. Their difference
            is the plans' NashConv. In a model of costs they bound the cost, as a `Result` does.

        Raises:
            InputError: A plan has the wrong shape, or misses its constraints by more than 1e-6.
        """
        if self._check is not None:
            self._check()
        game = self._sequences
        lower = game.guarantee(0, require_plan(self, 0, "x", x))
        upper = game.guarantee(1, require_plan(self, 1, "y", y))
        return flipped(lower, upper, cast(GameProblem, game.problem).is_cost)

    def information_states(self, player: int) -> Sequence[str]:
        """The strings of a player's information states.

        Args:
            player: 0 or 1.

        Returns:
            The strings, in the order of the rows of E or F after the first. This is a read-only
            list that makes each string when it is asked for.
        """
        require_choice("player", player, (0, 1))
        return LazyList(self._treeplexes[player].num_states, partial(self._keys, player))

    def sequences(self, player: int) -> Sequence[tuple[str, Any] | None]:
        """The sequences of a player, in the order of a plan's entries.

        Args:
            player: 0 or 1.

        Returns:
            None for the empty sequence, and then each other's last (information state, action). An
            action is a number in an OpenSpiel game, and goes by its name in a model. This is a
            read-only list that makes each entry when it is asked for.
        """
        require_choice("player", player, (0, 1))
        return LazyList(self._shape[player], partial(self._last_moves, player))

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
        return self._sequences.policy(
            [require_plan(self, 0, "x", x), require_plan(self, 1, "y", y)]
        )

    def _keys(self, player: int, states: Iterable[int]) -> list[str]:
        known, keys = self._known_keys[player], []
        for state in states:
            if (key := known.get(state)) is None:
                if len(known) >= _MOST_KEPT_KEYS:
                    known.clear()
                key = known[state] = self._sequences.key(player, state)
            keys.append(key)
        return keys

    def _last_moves(self, player: int, places: range) -> list[tuple[str, Any] | None]:
        starts, numbers = self._treeplexes[player].starts, np.array(sorted(places), np.int64)
        numbers = numbers[numbers > 0]
        states = starts.searchsorted(numbers, side="right") - 1
        firsts, pool = self._sequences.menus(player, states)
        actions = pool[firsts + numbers - starts[states]].tolist()
        if (names := cast(GameProblem, self._sequences.problem).action_names) is not None:
            actions = [names[player][action] for action in actions]
        moves = zip(self._keys(player, states.tolist()), actions, strict=True)
        by_number = dict(zip(numbers.tolist(), moves, strict=True))
        return [by_number.get(place) for place in places]

    @cached_property
    def _operator(self) -> Form:
        form = self._sequences.form
        return ScatterForm(form) if isinstance(form, SequenceForm) else form

    def __repr__(self) -> str:
        (rows, columns), name = self._shape, self._sequences.problem.name
        payoffs = f"{self.A.nnz:,} payoffs" if sparse.issparse(self.A) else "an operator"
        return f"<SequenceFormGame of {name}: {rows:,} x {columns:,}, {payoffs}>"


def form_of(sequences: Sequences, check: Callable[[], object] | None = None) -> SequenceFormGame:
    """Wraps a form that is already built. `gradient` and `bounds` call `check` before they work."""
    form = SequenceFormGame.__new__(SequenceFormGame)
    form._adopt(sequences, check)
    return form


def sequences_of(form: SequenceFormGame) -> Sequences:
    return form._sequences


def require_plan(form: SequenceFormGame, player: int, name: str, plan: Any) -> Floats:
    """A copy of the player's realisation plan. Anything else is refused, under the `name`."""
    treeplex, way_out = form._treeplexes[player], f"Give a realisation plan of player {player}."
    try:
        plan = vector(name, plan, form._shape[player])
    except NotFinite as fault:
        sequence = form.sequences(player)[fault.place]
        raise InputError(
            f"{name} is not finite: it is {fault.value} at the sequence {sequence!r}. {way_out}"
        ) from None
    least, row, error = _faults(treeplex.parents, treeplex.starts, plan)
    if least < -_PLAN_TOLERANCE:
        sequence = form.sequences(player)[int(plan.argmin())]
        raise InputError(f"{name} is negative at the sequence {sequence!r}. {way_out}")
    if error > _PLAN_TOLERANCE:
        place = repr(form.information_states(player)[row - 1]) if row else "the empty sequence"
        raise InputError(f"{name} is out of balance by {error:.3g} at {place}. {way_out}")
    return plan.copy()


@kernel
def _faults(parents: Ints, starts: Ints, plan: Floats) -> tuple[float, int, float]:
    """The plan's least entry, the row of its constraints that it misses most, and by how much."""
    least, row, error = plan[0], 0, abs(plan[0] - 1)
    for state in range(len(parents)):
        total = -plan[np.uint64(parents[state])]
        for sequence in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
            total += plan[sequence]
            least = min(least, plan[sequence])
        if abs(total) > error:
            row, error = state + 1, abs(total)
    return least, row, error


@kernel
def _may_skip(parents: Ints, starts: Ints, plan: Floats) -> bool:
    """Whether the vector has only zeros below its zeros, as the operators take a plan to have."""
    for state in range(len(parents)):
        if plan[np.uint64(parents[state])] == 0:
            for sequence in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                if plan[sequence] != 0:
                    return False
    return True
