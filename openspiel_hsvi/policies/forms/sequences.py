"""A game's sequence form, with what its states and sequences stand for in OpenSpiel."""

import abc
import itertools
import weakref
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.tensors import TensorKind, Tensors, tensor_of, tensor_size
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.strategy import SolvedProblem, Strategy
from openspiel_hsvi.runtime.arrays import Document, Ints, Mask, offsets, ranges
from openspiel_hsvi.runtime.errors import shortened
from openspiel_hsvi.sequence_form.best_response import best_response
from openspiel_hsvi.sequence_form.form import Folded, Form
from openspiel_hsvi.sequence_form.treeplex import Treeplex

# Tensors that OpenSpiel has made one by one are kept, if all of a player's take no more bytes.
_KEPT_TENSOR_BYTES = 200_000_000

# A state's number, and another of its histories.
Twin = tuple[int, pyspiel.State]

# What a string takes beside its characters, and the copies of it that reading a table makes.
_BYTES_PER_KEY, _SPELLINGS = 70, 3

# The levels of each treeplex, by the id of its times and for as long as those live.
_shared_levels: dict[int, list[NDArray]] = {}


class Exit(NamedTuple):
    """A part that follows another."""

    part: "Sequences"
    # For each player and each of its inputs in `part`: its sequence in the part before. Several
    # inputs may have one sequence.
    lasts: tuple[Ints, ...]


class Sequences(abc.ABC):
    """A sequence form, with the way from its numbers to OpenSpiel's states, actions and tensors.

    A strategy is a weight for each of a player's sequences, as in `Treeplex.plan`.

    A public tree may be cut into *parts*, so that best responses need not hold its whole `form`.
    A part is a `Sequences` too, which numbers its own states and sequences. Its treeplexes have
    several inputs, and parts that look alike may share them. In its `form.product`, the plan
    starts with the opponent's reach on entry, and the result with what the inputs earn at once.
    All chance is included, and what lies beyond its `exits` is left out.
    """

    form: Form
    folded: Folded | None = None  # for CFR, if the game has symmetries
    utility_sum: float
    margin: float  # what rounding may cost a best response
    has_other_keys = False  # whether `with_full_recall` spells its information states otherwise
    cause_of_unequal_twins = (
        "The likely cause is that it reads what is hidden, such as the opponent's hand, or a "
        "tensor that shows more than the string. Make it go by the information-state string."
    )

    def __init__(self, problem: SolvedProblem) -> None:
        self.problem = problem
        # For each player: the lookup of the last table that was read, and each sequence's row.
        self.table_rows: dict[int, tuple[object, Ints]] = {}
        # For each player: the states and the form that twins were last sought for, and those twins.
        self.kept_twins: dict[int, tuple[object, list[Twin]]] = {}
        self._levels: dict[int, list[NDArray]] = {}
        self._tensors: dict[tuple[int, str], tuple[str, Tensors, Mask]] = {}

    @property
    @abc.abstractmethod
    def keys(self) -> tuple[list[str], ...]:
        """For each player, the key of each of its information states."""

    @abc.abstractmethod
    def menus(self, player: int, states: Ints) -> tuple[Ints, Ints]:
        """Where each state's legal actions start in a pool of OpenSpiel's actions, and the pool."""

    @abc.abstractmethod
    def example(self, player: int, state: int, game: pyspiel.Game) -> pyspiel.State:
        """A state of `game`, which may be any form of the problem's, in the information state.

        Raises:
            LookupError: It is another game.
        """

    @abc.abstractmethod
    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy: ...

    def size(self, player: int) -> tuple[int, int]:
        """The player's states and sequences. A form that has parts counts them without `form`."""
        treeplex = self.form.treeplexes[player]
        return treeplex.num_states, treeplex.num_sequences

    @property
    def num_players(self) -> int:
        return 2

    @property
    def num_states(self) -> int:
        return sum(self.size(player)[0] for player in range(self.num_players))

    @property
    def num_states_below(self) -> int:
        """The states in this part and, if they are known, beyond it. It only measures progress."""
        return self.num_states

    def first_part(self) -> "Sequences":
        """The part where play starts, which has one input for each player."""
        return self

    def exits(self) -> Iterator[Exit]:
        """The parts that follow this part. Each is made when it is asked for."""
        return iter(())

    def measured(self, strategies: Sequence[Strategy]) -> tuple[float, float, float] | None:
        """Player 0's value and both best responses' values, if the form has a shortcut to them.

        They are of the zero-sum game, and a response's value has the responder's own sign.
        """
        return None

    def response_to(self, strategy: Strategy, player: int) -> tuple[float, CertifiedPolicy] | None:
        """The player's best response to its opponent's strategy and its value, by that shortcut."""
        return None

    def stored_policy(self, sections: Sequence[Document]) -> CertifiedPolicy:
        """The policy in a file, if this is a game's own form and the kind is one that it writes."""
        raise KeyError(sections[0]["kind"])

    def twins(self, player: int, state: int, game: pyspiel.Game) -> Iterable[pyspiel.State]:
        """Other histories of the state, whose strings may differ from that of the `example`."""
        return ()

    def listed_twins(self, player: int, game: pyspiel.Game, most: int) -> list[Twin]:
        """All the other histories of the player's states, or so many, if the form has a list."""
        return []

    def key(self, player: int, state: int) -> str:
        return self.keys[player][state]

    def place(self, player: int, state: int) -> str:
        """What messages call a state."""
        return state_named(player, self.key(player, state))

    def actions(self, player: int) -> Ints:
        """OpenSpiel's action of each of the player's sequences but the first."""
        treeplex = self.form.treeplexes[player]
        firsts, pool = self.menus(player, np.arange(treeplex.num_states))
        return pool[ranges(firsts, treeplex.num_actions)]

    def legal(self, player: int, states: Ints) -> list[list[int]]:
        """The legal actions of each of the states."""
        bounds = self.form.treeplexes[player].starts
        (firsts, pool), counts = self.menus(player, states), bounds[states + 1] - bounds[states]
        actions, starts = pool[ranges(firsts, counts)].tolist(), offsets(counts).tolist()
        return [actions[first:end] for first, end in itertools.pairwise(starts)]

    def action_names(self, player: int, state: int) -> list[str]:
        """What OpenSpiel calls the legal actions of a state."""
        example = self.example(player, state, self.problem.game)
        return [example.action_to_string(player, a) for a in example.legal_actions(player)]

    def bulk_weights(self, strategy: Strategy, player: int) -> NDArray | None:
        """The weights of a solver's strategy, if they can be had without OpenSpiel's states."""
        return None

    def is_possible(self, player: int) -> Mask | None:
        """For each of the player's states, whether chance ever lets play get there. None if all."""
        return None

    def levels(self, player: int) -> list[NDArray]:
        """The player's possible states by their time, so that each comes after its parent's."""
        if player not in self._levels:
            levels = _levels_of(self.form.treeplexes[player])
            if (is_possible := self.is_possible(player)) is not None:
                levels = [level[is_possible[level]] for level in levels]
            self._levels[player] = [level for level in levels if len(level)]
        return self._levels[player]

    def tensors(self, player: int, states: Ints, game: pyspiel.Game, kind: TensorKind) -> Tensors:
        """A new array with the tensors of `game`. `states` must ascend."""
        name, kept, is_known = self._tensors.get((player, kind), (None, None, None))
        if kept is None or is_known is None or name != str(game):
            shape = self.size(player)[0], tensor_size(game, kind)
            if 4 * shape[0] * shape[1] > _KEPT_TENSOR_BYTES:
                examples = (self.example(player, k, game) for k in states.tolist())
                return np.array([tensor_of(state, player, kind) for state in examples], np.float32)
            kept, is_known = np.zeros(shape, np.float32), np.zeros(shape[0], bool)
            self._tensors[player, kind] = str(game), kept, is_known
        for state in states[~is_known[states]].tolist():
            kept[state] = tensor_of(self.example(player, state, game), player, kind)
            is_known[state] = True
        return kept[states]

    def has_compiled_tensors(self, player: int, game: pyspiel.Game, kind: TensorKind) -> bool:
        """Whether `tensors` and `menus` need no OpenSpiel, and so may run beside a network."""
        return False

    def guarantee(self, player: int, weights: NDArray, tremble: float = 0.0) -> float:
        """The bound on player 0's value that the player's strategy achieves."""
        conceded = best_response(self.form, 1 - player, weights, tremble)[0] + self.margin
        return conceded if player else 0.0 - conceded

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_levels": {}, "_tensors": {}, "kept_twins": {}}


def state_named(player: int, key: str) -> str:
    return f"player {player}'s information state {shortened(repr(key), 500)}"


def _levels_of(treeplex: Treeplex) -> list[NDArray]:
    """The states by their time. Parts that share a treeplex share these too."""
    times = treeplex.times
    if (levels := _shared_levels.get(id(times))) is None:
        is_short = times.max(initial=0) < 2**15  # NumPy then sorts in linear time.
        order = times.astype(np.int16 if is_short else np.int64).argsort(kind="stable")
        levels = np.split(order.astype(np.uint32), offsets(np.bincount(times))[1:-1])
        _shared_levels[id(times)] = levels
        weakref.finalize(times, _shared_levels.pop, id(times), None)
    return levels


class UnfoldedSequences(Sequences):
    """A sequence form without a matrix. It makes the states' keys only when they are asked for."""

    @abc.abstractmethod
    def key(self, player: int, state: int) -> str: ...

    @cached_property
    def keys(self) -> tuple[list[str], ...]:
        counts = [self.size(player)[0] for player in (0, 1)]
        with self.problem.walker.limited() as budget:
            length = max(
                len(self.key(p, count - 1)) if count else 0 for p, count in enumerate(counts)
            )
            size = f"it has {sum(counts):,} information states to name"
            budget.reserve(sum(counts) * _SPELLINGS * (_BYTES_PER_KEY + length), size, 0.0)
            keys = list[str](), list[str]()
            for player, count in enumerate(counts):
                for state in range(count):
                    budget.poll()
                    keys[player].append(self.key(player, state))
        return keys
