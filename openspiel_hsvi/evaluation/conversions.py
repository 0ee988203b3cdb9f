"""The sequence form in which a policy is measured. The last few are kept."""

import contextlib
import math
import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any, NamedTuple

from openspiel_hsvi import defaults, heap
from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.chance import subgame_at
from openspiel_hsvi.adapters.factoring.builtin import built_in, is_stock
from openspiel_hsvi.adapters.factoring.choice import FactoringLike, is_small
from openspiel_hsvi.adapters.factoring.protocol import Factoring
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.phantom.rules import is_phantom
from openspiel_hsvi.adapters.policies.matrices import MatrixSequences, ModelSequences
from openspiel_hsvi.adapters.policies.reading import PolicyLike, is_table, members
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.adapters.walking.tree_builder import Forgetful
from openspiel_hsvi.budget import OutOfMemory, limited
from openspiel_hsvi.errors import TooLarge, refusing_exhaustion
from openspiel_hsvi.problems.model import ModelProblem
from openspiel_hsvi.problems.opening import problem_of, reopened, with_factoring
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.sequence_form.form import RESPONSES, Room

# So many forms are kept, but beside the latest only so many information states.
_MAX_KEPT, _MAX_KEPT_STATES = 4, 5_000_000


class _Kept(NamedTuple):
    sequences: Sequences
    factoring: object  # which the key names by its id


_kept: OrderedDict[Hashable, _Kept] = OrderedDict()
_lock = threading.Lock()


def converted(
    game: GameLike,
    policy: PolicyLike,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    max_histories: int | None = None,
    factoring: FactoringLike = "auto",
    memory_limit: float | None = defaults.MEMORY_LIMIT,
    literal: bool = False,
) -> Sequences:
    parts = list(members(policy))
    with limited("the game", memory_limit) as budget:
        problem = reopened(
            game,
            next((part for part in parts if problem_of(part) is not None), None),
            horizon=horizon,
            discount=discount,
            restore_recall=restore_recall,
            literal=literal,
            max_histories=max_histories,
            budget=budget,
        )
        room, has_table = (
            Room(problem.name, RESPONSES, budget, memory_limit),
            any(map(is_table, parts)),
        )
        own = problem.factored.factoring if problem.factored else None
        options = bool(problem.restore_recall), problem.is_cost, problem.kind, has_table
        key = identity.cache_key(game, problem.game), *options, *map(_named, (own, factoring))
        with _lock:
            if (kept := _kept.pop(key, None)) is not None:
                _kept[key] = kept
        if kept is not None and _fits(kept.sequences, problem, room):
            return kept.sequences
        _make_room(1)
        with refusing_exhaustion(), budget.refusing(problem.name):
            sequences = _built(problem, factoring, has_table, room)
    is_file = not (factoring in _WORDS or isinstance(factoring, Factoring))
    if identity.never_changes(game, problem.game) and not is_file:
        with _lock:
            _kept[key] = _Kept(sequences, (own, factoring))
    return sequences


_WORDS = (None, "auto", "built-in", "none")


def _named(factoring: Any) -> Hashable:
    if not isinstance(factoring, Factoring):
        return str(factoring)
    return type(factoring) if is_stock(factoring) else id(factoring)


def _fits(kept: Sequences, problem: GameProblem, room: Room) -> bool:
    """Whether this call's limits would have allowed it."""
    walker = kept.problem.walker
    if (problem.walker.memory_limit or math.inf) < (walker.memory_limit or math.inf):
        if isinstance(kept, MatrixSequences):
            return False
        room.require_form(kept.form)
    return walker.max_histories <= problem.walker.max_histories


def _make_room(count: int) -> None:
    with _lock:
        forms = [kept.sequences.form for kept in _kept.values()]
        sizes = [sum(treeplex.num_states for treeplex in form.treeplexes) for form in forms]
        while sizes and (len(sizes) + count > _MAX_KEPT or sum(sizes) > _MAX_KEPT_STATES):
            _kept.popitem(last=False)
            sizes.pop(0)


def matrix_or_operator(
    problem: GameProblem, max_histories: int, room: Room, *passed: type[Exception]
) -> Sequences:
    """The form with a matrix, unless its tree is larger than that or than the memory allows.

    The operator is also taken after the `passed` refusals of the walk.
    """
    budget, walker = room.budget, problem.walker
    if isinstance(problem, ModelProblem):
        with contextlib.suppress(TooLarge, OutOfMemory):
            return ModelSequences(problem, budget, max_histories)
        return problem.fastest_sequences(room)
    if not (
        problem.factored or built_in(identity.unwrapped(problem.game)) or is_phantom(problem.game)
    ):
        return problem.sequences(budget)
    # Each state of a poker subgame holds both ranges, and even to list its deals takes long.
    if not subgame_at(problem.game.new_initial_state()) and walker.is_walkable(
        min(max_histories, walker.max_histories), budget
    ):
        with contextlib.suppress(TooLarge, OutOfMemory, *passed):
            return problem.sequences(budget)
        heap.trim()
    if problem.factored is None:
        problem = with_factoring(problem, "auto", unfolds=True)
    return problem.fastest_sequences(room)


def _built(
    problem: GameProblem, factoring: FactoringLike, has_table: bool, room: Room
) -> Sequences:
    if factoring is None or factoring == "none":
        return problem.sequences(room.budget)
    if factoring == "auto" and has_table:  # Tables are read fastest by the walk's strings.
        return matrix_or_operator(problem, problem.walker.max_histories, room, Forgetful)
    if factoring != "auto" or problem.factored is None:
        problem = with_factoring(problem, factoring, unfolds=True)
    elif is_small(problem.walker):
        return problem.sequences(room.budget)
    return problem.fastest_sequences(room)
