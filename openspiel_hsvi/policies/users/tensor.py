"""A policy that is a function of OpenSpiel's tensors, and is asked in batches."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyspiel
from numpy.typing import NDArray
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters.loading.load import GameLike, load_measurable
from openspiel_hsvi.adapters.loading.reloading import portable
from openspiel_hsvi.adapters.tensors import TensorKind, Tensors, chosen_kind, tensor_of
from openspiel_hsvi.adapters.walking.full_recall import FullRecallGame, FullRecallState
from openspiel_hsvi.policies.certified import answer_of, player_asked
from openspiel_hsvi.policies.users.rows import ILLEGAL_MASS, MASK_AND_NORMALISE, SUM_ERROR
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.runtime.errors import InputError

Network: TypeAlias = Callable[[int, Tensors, Mask], Any]
Place: TypeAlias = Callable[[int], str]  # what a message calls a row of a batch


class Answer(NamedTuple):
    """What a policy's function returns for a batch."""

    chances: NDArray
    memory: NDArray | None = None  # of a recurrent policy


class TensorPolicy(policy_lib.Policy):
    """An OpenSpiel policy from a function of the game's tensors, such as a network.

    `evaluate`, `nash_conv` and `best_response` call the function on batches, and only at states
    that the policy's own play can reach. Each row of its answer is divided by its sum.

    Args:
        game: A `pyspiel.Game`, a game string or the path of a game file.
        function: `function(player, tensors, legal)`. `tensors` is float32 with the shape (n, tensor
            size), and `legal` is boolean with the shape (n, actions). It returns probabilities
            with the shape of `legal`, as a NumPy, PyTorch or JAX array.
        tensors: "information_state" for the game's `information_state_tensor`, or "observation"
            for its `observation_tensor`, bit for bit. By default the first that the game has.

    Attributes:
        game: The game, as a `pyspiel.Game`.
        function: The function.
        tensors: The kind of tensors.

    Raises:
        InputError: The game lacks those tensors, or `function` is not callable.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> def uniform(player, tensors, legal):
        ...     return legal / legal.sum(axis=1, keepdims=True)
        >>> round(hsvi.nash_conv("kuhn_poker", hsvi.TensorPolicy("kuhn_poker", uniform)), 4)
        0.9167
    """

    tensors: TensorKind = "information_state"  # for the pickles of earlier versions
    _ARGUMENTS = "player, tensors, legal"

    def __init__(
        self, game: GameLike, function: Network, tensors: TensorKind | None = None
    ) -> None:
        if not callable(function):
            raise InputError(
                f"a {type(function).__name__} is not callable. "
                f"Pass a function of ({self._ARGUMENTS})."
            )
        loaded = game if isinstance(game, pyspiel.Game) else load_measurable(game)[0]
        super().__init__(loaded, list(range(loaded.num_players())))
        self.function: Callable[..., Any] = function
        self.tensors = chosen_kind(loaded, tensors)

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """A player's distribution over its actions at a state, by a batch of one.

        Args:
            state: A state of the game, or of its turn-based or full-recall form.
            player_id: By default, the player to move. A simultaneous node needs it.

        Returns:
            A dict from each legal action to its probability, or `{0: 1.0}` if there is none.

        Raises:
            InputError: The function's answer is no distribution over the legal actions.
        """
        player = player_asked(state, player_id)
        if state.is_terminal() or not (actions := state.legal_actions(player)):
            return {0: 1.0}
        state = self._own_form(state)
        chances = self._ask_at(state, player, self._memory_at(state, player))[0]
        return answer_of(list(zip(actions, chances, strict=True)))

    def _memory_at(self, state: pyspiel.State, player: int) -> NDArray | None:
        return None

    def _answer(
        self, player: int, tensors: Tensors, legal: Mask, memory: NDArray | None, place: Place
    ) -> Answer:
        """The function's answer, as arrays of the right shapes."""
        shape = legal.shape
        return Answer(chances_in(self.function(player, tensors, legal), shape, place))

    def _ask_at(
        self, state: pyspiel.State, player: int, memory: NDArray | None
    ) -> tuple[list[float], NDArray | None]:
        """The probabilities of the legal actions, and the next memory."""

        def place(_: int) -> str:
            return f"player {player} after the history {state.history()}"

        actions = np.array(state.legal_actions(player), np.int64)
        tensors = np.array([tensor_of(state, player, self.tensors)], np.float32)
        states, plan = np.zeros(1, np.int64), np.ones(1 + len(actions))
        tree = states, np.array([1, len(plan)])
        batch = Batch.of(self.game, states, tree, tensors, (states, actions))
        answer = self._answer(player, tensors, batch.legal, memory, place)
        extend_plan(batch, answer.chances, plan, place)
        return plan[1:].tolist(), answer.memory

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"game": portable(self.game)}

    def _own_form(self, state: pyspiel.State) -> pyspiel.State:
        if isinstance(state, FullRecallState) and not isinstance(self.game, FullRecallGame):
            state = state.position.state
        is_simultaneous = self.game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS
        if is_simultaneous and hasattr(state, "simultaneous_game_state"):
            return state.simultaneous_game_state().clone()
        return state


class Batch(NamedTuple):
    """Some states, with the arguments of the policy's function."""

    states: Ints
    tree: tuple[Ints, Ints]  # a treeplex's parents and starts
    menus: tuple[Ints, Ints]  # as in `Sequences`
    tensors: Tensors
    legal: Mask

    @classmethod
    def of(
        cls,
        game: pyspiel.Game,
        states: Ints,
        tree: tuple[Ints, Ints],
        tensors: Tensors,
        menus: tuple[Ints, Ints],
    ) -> "Batch":
        legal = np.zeros((len(states), game.num_distinct_actions()), bool)
        if not _mark(states, tree[1], *menus, legal):
            raise InputError(
                f"the policy's game declares {legal.shape[1]} actions, and a legal one lies beyond "
                "them. Correct its num_distinct_actions."
            )
        return cls(states, tree, menus, tensors, legal)


def answer_to(policy: TensorPolicy, player: int, rows: Sequence[Any], place: Place) -> Answer:
    """The policy's answer to a batch's tensors, legal actions and memory."""
    return policy._answer(player, rows[0], rows[1], rows[2], place)


def chances_in(result: Any, shape: tuple[int, ...], place: Place) -> NDArray:
    """The function's probabilities as an array of one of two types."""
    answer = array_of(result)
    if answer is None or answer.shape != shape:
        given = "no array of numbers" if answer is None else f"the shape {answer.shape}"
        raise InputError(
            f"the policy's function returns {given} for a batch that starts with "
            f"{place(0)}. Return probabilities with the shape of `legal`, {shape}."
        )
    return np.require(answer, np.float32 if answer.dtype == np.float32 else np.float64, ["C", "W"])


def extend_plan(batch: Batch, answer: NDArray, plan: Floats, place: Place) -> None:
    """Fills in the sequences of the batch's states, whose parents have theirs."""
    states, tree, (firsts, pool), *_ = batch
    if (row := _extend(states, *tree, firsts, pool, answer, plan)) >= 0:
        state = int(states[row])
        actions = pool[firsts[row] :][: tree[1][state + 1] - tree[1][state]]
        raise InputError(f"the policy's row for {place(state)} {_fault(answer[row], actions)}")


def array_of(result: Any) -> NDArray | None:
    """The result as a plain array of numbers, if it is one."""
    if hasattr(result, "detach"):  # PyTorch's tensors may have gradients, or be on a GPU.
        result = result.detach().cpu()
        result = result.float() if "bfloat16" in str(result.dtype) else result
    try:
        array = np.asarray(result)
        if array.dtype.kind == "V":  # JAX's bfloat16
            return array.astype(np.float32)
        return array if array.dtype.kind in "biuf" else None
    except (TypeError, ValueError, RuntimeError):  # The last is for a tuple with gradients.
        return None


def _fault(row: NDArray, actions: Ints) -> str:
    legal = dict(zip(actions.tolist(), row[actions].tolist(), strict=True))
    if not np.isfinite(row).all():
        action = int(np.isfinite(row).argmin())
        return f"has {row[action]} for the action {action}. Return finite probabilities."
    if row.min() < 0:
        action = int(row.argmin())
        return f"has {row[action]:g} for the action {action}. Return probabilities, not logits."
    illegal = row.astype(np.float64)
    illegal[actions] = 0
    if illegal.sum() > ILLEGAL_MASS:
        return (
            f"gives {illegal.max():g} to the action {illegal.argmax()}, which is not legal there. "
            "Mask the output with `legal`, and normalise the rest."
        )
    return f"sums to {sum(legal.values()):.9g}, not to 1: {legal!s:.300}. {MASK_AND_NORMALISE}"


@kernel
def _mark(states: Ints, starts: Ints, firsts: Ints, pool: Ints, legal: Mask) -> bool:
    for row in range(len(states)):
        first = np.uint64(firsts[row])
        for place in range(first, first + np.uint64(starts[states[row] + 1] - starts[states[row]])):
            action = np.uint64(pool[place])
            if action >= np.uint64(legal.shape[1]):
                return False
            legal[row, action] = True
    return True


@kernel
def _extend(
    states: Ints,
    parents: Ints,
    starts: Ints,
    firsts: Ints,
    pool: Ints,
    answer: NDArray,
    plan: Floats,
) -> int:
    """Returns the first row that is no distribution, or -1."""
    for row in range(len(states)):
        state = states[row]
        first, count = np.uint64(starts[state]), np.uint64(starts[state + 1] - starts[state])
        menu, total, played, nonzero = np.uint64(firsts[row]), 0.0, 0, 0
        for choice in range(count):
            chance = answer[row, np.uint64(pool[menu + choice])]
            if not chance >= 0:
                return row
            plan[first + choice] = chance
            total += chance
            played += chance != 0
        # Counting is vectorised, which a sum is not.
        for action in range(answer.shape[1]):
            nonzero += answer[row, action] != 0
        if nonzero > played:
            mass = 0.0
            for action in range(answer.shape[1]):
                mass += answer[row, action] if answer[row, action] >= 0 else np.inf
            if not mass - total <= ILLEGAL_MASS:
                return row
        if not abs(total - 1) <= SUM_ERROR:
            return row
        scale = plan[parents[state]] / total
        for choice in range(count):
            plan[first + choice] *= scale
    return -1
