"""A policy that is a function of OpenSpiel's tensors, and is asked in batches."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyspiel
from numpy.typing import NDArray
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters.loading.load import GameLike, load_measurable
from openspiel_hsvi.adapters.loading.reloading import portable
from openspiel_hsvi.adapters.tensors import Tensors, tensor_of, tensor_size
from openspiel_hsvi.adapters.walking.full_recall import FullRecallGame, FullRecallState
from openspiel_hsvi.policies.certified import answer_of, player_asked
from openspiel_hsvi.policies.users.rows import ILLEGAL_MASS, MASK_AND_NORMALISE, SUM_ERROR
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.runtime.errors import InputError

Network: TypeAlias = Callable[[int, Tensors, Mask], Any]


class TensorPolicy(policy_lib.Policy):
    """An OpenSpiel policy from a function of information-state tensors, such as a network.

    `evaluate`, `nash_conv` and `best_response` call the function on batches, and only at states
    that the policy's own play can reach. Each row of its answer is divided by its sum.

    Args:
        game: A `pyspiel.Game`, a game string or the path of a game file. The tensors are this
            game's `information_state_tensor`, bit for bit.
        function: `function(player, tensors, legal)`. `tensors` is float32 with the shape (n, tensor
            size), and `legal` is boolean with the shape (n, actions). It returns probabilities
            with the shape of `legal`, as a NumPy, PyTorch or JAX array.

    Attributes:
        game: The game, as a `pyspiel.Game`.
        function: The function.

    Raises:
        InputError: The game has no information-state tensors, or `function` is not callable.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> def uniform(player, tensors, legal):
        ...     return legal / legal.sum(axis=1, keepdims=True)
        >>> round(hsvi.nash_conv("kuhn_poker", hsvi.TensorPolicy("kuhn_poker", uniform)), 4)
        0.9167
    """

    def __init__(self, game: GameLike, function: Network) -> None:
        if not callable(function):
            raise InputError(
                f"a {type(function).__name__} is not callable. "
                "Pass a function of (player, tensors, legal)."
            )
        loaded = game if isinstance(game, pyspiel.Game) else load_measurable(game)[0]
        super().__init__(loaded, list(range(loaded.num_players())))
        self.function = function
        tensor_size(loaded)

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
        actions = np.array([] if state.is_terminal() else state.legal_actions(player), np.int64)
        if len(actions) == 0:
            return {0: 1.0}
        tensors = np.array([tensor_of(self._own_form(state), player)], np.float32)
        states, plan = np.zeros(1, np.int64), np.ones(1 + len(actions))
        place = f"player {player} after the history {state.history()}"
        tree = states, np.array([1, len(plan)])
        batch = Batch.of(self.game, states, tree, tensors, (states, actions))
        extend_plan(
            batch,
            answer_to(self, player, tensors, batch.legal, lambda: place),
            plan,
            lambda _: place,
        )
        return answer_of(list(zip(actions.tolist(), plan[1:].tolist(), strict=True)))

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


def answer_to(
    policy: TensorPolicy, player: int, tensors: Tensors, legal: Mask, first: Callable[[], str]
) -> NDArray:
    """The function's answer as an array. `first` gives what a message calls the first row."""
    shape, answer = legal.shape, _array(policy.function(player, tensors, legal))
    if answer is None or answer.shape != shape:
        given = "no array of numbers" if answer is None else f"the shape {answer.shape}"
        raise InputError(
            f"the policy's function returns {given} for a batch that starts with "
            f"{first()}. Return probabilities with the shape of `legal`, {shape}."
        )
    return answer


def extend_plan(batch: Batch, answer: NDArray, plan: Floats, place: Callable[[int], str]) -> None:
    """Fills in the sequences of the batch's states, whose parents have theirs."""
    states, tree, (firsts, pool), *_ = batch
    if (row := _extend(states, *tree, firsts, pool, answer, plan)) >= 0:
        state = int(states[row])
        actions = pool[firsts[row] :][: tree[1][state + 1] - tree[1][state]]
        raise InputError(f"the policy's row for {place(state)} {_fault(answer[row], actions)}")


def _array(answer: Any) -> NDArray | None:
    """The answer as a plain array of one of two types."""
    if hasattr(answer, "detach"):  # PyTorch's tensors may have gradients, or be on a GPU.
        answer = answer.detach().cpu()
        answer = answer.float() if "bfloat16" in str(answer.dtype) else answer
    try:
        array = np.asarray(answer)
        if array.dtype.kind not in "biufV" or answer is None:
            return None
        kind = np.float32 if array.dtype == np.float32 else np.float64
        return np.require(array, kind, ["C", "W"])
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
