"""Starting a method that is code: a `Rule`, or a function of the sequence form.

The baselines are such code too.
"""

import contextlib
import inspect
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.adapters.loading.python_files import refusing_code
from openspiel_hsvi.algorithms.iterative import Iterative, SelfSweeping, iterated_form
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.algorithms.rule import WAY_OUT, Rule, fingerprint
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.problems import sequence_game
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.form import Need

# Five vectors in double precision, and those of the best responses. A rule's memory comes on top.
_NEED = Need(58, 44)

Guard = Callable[[], contextlib.AbstractContextManager[None]]


def form_of(problem: GameProblem, options: Options, budget: Budget) -> Sequences:
    """The form that CFR iterates on. It is not folded where that would change a uniform start."""
    return iterated_form(
        problem, _NEED._replace(is_swept=isinstance(options.chosen.code, Rule)), budget
    )


def start(game: Sequences, options: Options, budget: Budget) -> Iterative:
    budget.check()
    method = options.chosen
    if isinstance(code := method.code, Rule):
        return _following(game, code, options, budget)
    assert code is not None
    path = Path(getattr(getattr(code, "__code__", None), "co_filename", method.name))

    def guard() -> contextlib.AbstractContextManager[None]:
        return refusing_code(path, f"method {method.name}", WAY_OUT)

    form = sequence_game.form_of(game, budget.check)
    seed = {}
    if "seed" in method.entry.options:
        default = inspect.signature(code).parameters["seed"].default
        given = default if options.seed is None and type(default) is int else options.seed
        seed["seed"] = int(given or 0)
    with guard():
        made = code(form, **method.parameters, **seed)
    if isinstance(made, Rule):
        return _following(game, made, options, budget)
    if not isinstance(made, Iterator):
        raise InputError(f"{method.name} returns {made!r:.100}, and yields no plans. {WAY_OUT}")
    if options.checkpoint is not None:
        raise InputError(f"{method.name} takes no checkpoint, as it is no Rule. Leave it out.")
    return Iterative(game, _Yielded(form, made, method.name, guard), options, budget)


def _following(game: Sequences, rule: Rule, options: Options, budget: Budget) -> Iterative:
    with one_time.uncharged(), one_time.import_lock:
        from openspiel_hsvi.algorithms.cfr.compiled_rule import CompiledRule
        from openspiel_hsvi.algorithms.cfr.rule_sweeps import RuleSweeps
    method = options.chosen
    # A baseline's name says all, and a later version must go on from its checkpoints.
    identity = "" if method.key else fingerprint([rule.update, rule.memory, *rule.settings.items()])
    code = CompiledRule(rule, method.name, identity)
    if isinstance(game, SelfSweeping):
        return Iterative(*game.following(code, options.fold, budget), options, budget)
    budget.reserve(8 * (game.size(0)[1] + game.size(1)[1]) * (rule.memory + 4))
    return Iterative(game, RuleSweeps(game.form, code, game.place), options, budget)


class _Yielded:
    """The `Iteration` of a generator. What it yields is both its average and its last iterate."""

    work = math.inf  # An iteration may take any time, so the limits are checked after each.
    offers_last = False

    def __init__(
        self, form: sequence_game.SequenceFormGame, pairs: Iterator[Any], name: str, guard: Guard
    ) -> None:
        self._form, self._pairs, self._name, self._guard = form, pairs, name, guard
        self._plans = [treeplex.uniform() for treeplex in form.treeplexes]
        self.iterations, self.has_ended = 0, False

    def iterate(self, count: int) -> None:
        for _ in range(count):
            with self._guard():
                pair = next(self._pairs, self)
            if pair is self:
                if not self.iterations:
                    raise InputError(f"{self._name} ends before it yields any plans. {WAY_OUT}")
                self.has_ended = True
                return
            self._plans = self._checked(pair)
            self.iterations += 1

    def _checked(self, pair: Any) -> list[NDArray]:
        """Copies of the plans, since the generator may go on to change them in place."""
        fault = f"{self._name} yields no pair of plans at iteration {self.iterations + 1}"
        is_listed = isinstance(pair, tuple | list) or np.ndim(pair) == 2
        if not (is_listed and len(pair) == 2):
            raise InputError(f"{fault}, but {pair!r:.100}. Yield player 0's and player 1's.")
        try:
            return [
                sequence_game.require_plan(self._form, p, f"the plan of player {p}", pair[p])
                for p in (0, 1)
            ]
        except InputError as error:
            raise InputError(f"{fault}: {error}") from None

    def average(self, player: int) -> NDArray:
        return self._plans[player]

    current = average

    def export(self) -> Document:
        raise TypeError("a generator cannot be saved")

    def restore(self, saved: Document) -> None:
        raise TypeError("a generator cannot be saved")
