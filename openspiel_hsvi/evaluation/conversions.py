"""The sequence form in which a policy is measured. The last few are kept."""

import math
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring.builtin import is_stock
from openspiel_hsvi.adapters.factoring.protocol import Factoring, FactoringLike
from openspiel_hsvi.adapters.hooks import is_general
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.recall import is_forgetful
from openspiel_hsvi.policies.forms.matrices import MatrixSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.reading import PolicyLike, is_table, members
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.opening import problem_of, reopened
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.problems.spec import GameSpec, MadeFor
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.budget import Budget, limited
from openspiel_hsvi.runtime.errors import refusing_exhaustion
from openspiel_hsvi.sequence_form.form import RESPONSES, STREAMED, FormRequest, Need

# So many forms are kept, but beside the latest only so many information states.
_MAX_KEPT, _MAX_KEPT_STATES = 4, 5_000_000


class _Conversion(NamedTuple):
    sequences: Sequences
    factoring: object  # which the key names by its id


_kept: OrderedDict[Hashable, _Conversion] = OrderedDict()
_lock = threading.Lock()


def spec_for(
    policy: PolicyLike,
    game: GameLike,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    literal: bool = False,
    max_histories: int | None = None,
    factoring: FactoringLike = "auto",
) -> GameSpec:
    """The game in which to measure a policy. An option that is None is as it was solved."""
    made_for, recall, limit = MadeFor(), False, defaults.MAX_HISTORIES
    if (solved := next(problems_of(policy), None)) is not None:
        made_for = MadeFor(solved.identity, solved.horizon, solved.discount)
        recall, limit = solved.restore_recall, solved.walker.max_histories
    recall = recall if restore_recall is None else restore_recall
    limit = limit if max_histories is None else max_histories
    return GameSpec(game, horizon, discount, recall, literal, limit, factoring, made_for)


def converted(
    spec: GameSpec,
    policy: PolicyLike,
    memory_limit: float | None = defaults.MEMORY_LIMIT,
    need: Need = RESPONSES,
) -> Sequences:
    """The sequence form in which the policy is measured soonest. By default all of it must fit."""
    game, factoring, parts = cast(GameLike, spec.game), spec.factoring, members(policy)
    purpose = Purpose.MEASURE_TABLE if any(map(is_table, parts)) else Purpose.MEASURE
    with limited("the game", memory_limit) as budget:
        problem = reopened(spec, solved := next(problems_of(policy), None), budget)
        if is_forgetful(problem.game) and not problem.restore_recall:
            problem = reopened(replace(spec, restore_recall=True), solved, budget)
        request = FormRequest(problem.name, need, budget)
        solved_by = problem.factored.factoring if problem.factored else None
        if is_general(problem.game):  # It has one form, which is kept for all kinds of policy.
            purpose = Purpose.MEASURE
        form = bool(problem.restore_recall), problem.is_cost, problem.kind, purpose
        key = identity.cache_key(game, problem.game), *form, *map(_named, (solved_by, factoring))
        with _lock:
            if (kept := _kept.pop(key, None)) is not None:
                _kept[key] = kept
        if kept is not None and _fits(kept.sequences, problem, request):
            return kept.sequences
        _drop_oldest()
        with refusing_exhaustion(), budget.refusing(problem.name):
            sequences = choose_sequences(problem, purpose, request, factoring)
    is_file = not (factoring in _WORDS or isinstance(factoring, Factoring))
    if identity.never_changes(game, problem.game) and not is_file:
        with _lock:
            _kept[key] = _Conversion(sequences, (solved_by, factoring))
    return sequences


def need_of(policy: PolicyLike) -> Need:
    """What measuring the policy takes. A table is read by the strings of the whole form."""
    return RESPONSES if any(map(is_table, members(policy))) else STREAMED


def require_whole(game: Sequences, memory_limit: float | None, other_way: str = "") -> None:
    """Refuses a game that has been converted for its parts, if its whole form will not fit."""
    if game.first_part() is not game:
        request = FormRequest(game.problem.name, RESPONSES, Budget(memory_limit), other_way)
        request.require_form(game)


def problems_of(policy: PolicyLike) -> Iterator[GameProblem]:
    """The problems of those of the policy's members that a solver has made."""
    return filter(None, map(problem_of, members(policy)))


_WORDS = (None, "auto", "built-in", "none")


def _named(factoring: Any) -> Hashable:
    if not isinstance(factoring, Factoring):
        return str(factoring)
    return type(factoring) if is_stock(factoring) else id(factoring)


def _fits(kept: Sequences, problem: GameProblem, request: FormRequest) -> bool:
    """Whether this call's limits would have allowed the kept form."""
    walker = kept.problem.walker
    if kept.first_part() is not kept:
        request.with_parts().require_form(kept)
    elif (problem.walker.memory_limit or math.inf) < (walker.memory_limit or math.inf):
        if isinstance(kept, MatrixSequences):
            return False
        request.require_form(kept)
    return walker.max_histories <= problem.walker.max_histories


def _drop_oldest() -> None:
    """Drops the oldest forms, before another is built."""
    with _lock:
        sizes = [kept.sequences.num_states for kept in _kept.values()]
        while sizes and (len(sizes) >= _MAX_KEPT or sum(sizes) > _MAX_KEPT_STATES):
            _kept.popitem(last=False)
            sizes.pop(0)
