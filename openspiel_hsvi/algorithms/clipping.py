"""Any method on the sequence form, for a game with penalties that dwarf its other payoffs.

The method solves the game with its payoffs clipped, which suits its tolerances. Its strategies
then lose the actions that risk a clipped loss, and best responses in the true game give the bounds.
If clipping is what holds those apart, the method starts again with a wider clip.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from openspiel_hsvi.algorithms.anytime import Method
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.algorithms.sequence_method import SequenceMethod
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.policies.forms.matrices import MatrixSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, added, sum_by
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import OtherSearch
from openspiel_hsvi.sequence_form.best_response import best_response
from openspiel_hsvi.sequence_form.treeplex import SequenceForm

# The first clip is this many times what cautious play can lose, which leaves a forbidden action
# dominated. Each later one is wider by the second factor.
_FIRST_CLIP, _GROWTH = 4.0, 30.0
# The clip is widened once the clipped game's gap is below this share of the true one.
_SOLVED_SHARE = 0.25


class FormMethod(Method, Protocol):
    """A `Method` on the sequence form."""

    def strategies(self) -> Sequence[Floats]:
        """For each player, the weights of the sequences that achieve its bound."""


# Its first argument is the kind of `Sequences` that the method takes.
FormMethodStart = Callable[[Any, Options, Budget], FormMethod]


def _matrix(problem: GameProblem, options: Options, budget: Budget) -> Sequences:
    return problem.sequences(budget)


@dataclass(frozen=True)
class FormStart:
    """Starts a method on the sequence form, under a clip if the game has penalties."""

    method: FormMethodStart
    form: Callable[[GameProblem, Options, Budget], Sequences] = _matrix

    def __call__(self, problem: GameProblem, options: Options, budget: Budget) -> Method:
        return self.on(self.form(problem, options, budget), options, budget)

    def on(self, game: Sequences, options: Options, budget: Budget) -> Method:
        """Starts on a form that is already built."""
        # Only a matrix can be clipped, and trembles risk any penalty.
        if (
            isinstance(game, MatrixSequences)
            and not options.tremble
            and (clip := _first_clip(game))
        ):
            return Clipped(game, self.method, clip, options, budget)
        return self.method(game, options, budget)


def _first_clip(game: MatrixSequences) -> float | None:
    """The size at which payoffs are clipped at first, or None if the game has no penalties."""
    sizes = np.abs(game.form.payoffs.values)
    if sizes.max(initial=0) < PENALTY_RATIO * min(sizes.min(initial=1), 1):
        return None
    ordinary = max(_cautious_loss(game.form, player) for player in (0, 1)) or 1.0
    return None if sizes.max() < PENALTY_RATIO * ordinary else _FIRST_CLIP * ordinary


class Clipped(SequenceMethod):
    """Runs the `inner` method on clipped payoffs, under its name, and bounds the true game."""

    game: MatrixSequences

    def __init__(
        self,
        game: MatrixSequences,
        start: FormMethodStart,
        clip: float,
        options: Options,
        budget: Budget,
    ) -> None:
        self._options = options
        self._start, self._budget, self._earlier = start, budget, 0
        # Rounding is allowed for term by term, so a penalty that is not incurred costs nothing.
        errors = game.rounding(budget)
        self._forms = [
            replace(game.form, payoffs=added([game.form.payoffs, errors.scaled(sign)]))
            for sign in (-1.0, 1.0)
        ]
        super().__init__(game)
        self._margin = 4 * game.margin * clip / np.abs(game.form.payoffs.values).max()
        self._use(clip)
        self.name = self.inner.name

    @property
    def kind(self) -> str:
        return self.inner.kind  # type: ignore[attr-defined]

    @property
    def iterations(self) -> int:
        return self._earlier + self.inner.iterations

    @property
    def is_stalled(self) -> bool:
        lower, upper = self.bounds()
        is_exact = upper - lower <= self._margin
        return is_exact or (self.inner.is_stalled and not self._is_clipping)

    def iterate(self) -> None:
        self.advance(lambda inner: inner.iterate())

    def advance(self, step: Callable[[Any], None]) -> None:
        """Widens the clip if due, applies `step` to the inner method, and rates the result."""
        (lower, upper), (low, high) = self.bounds(), self.inner.bounds()
        is_solved = self.inner.is_stalled or high - low < _SOLVED_SHARE * (upper - lower)
        if is_solved and self._is_clipping:
            count, options = self.iterations, self._options
            if options.iterations is not None:  # The new start gets those that are left.
                left = options.iterations - self.inner.iterations
                self._options = replace(options, method=options.chosen, iterations=left)
            self._use(_GROWTH * self._clip)
            self._earlier = count
        try:
            step(self.inner)
        finally:
            with self._budget.measuring():
                self._collect()

    def iterates(self) -> list[Sequence[Floats]] | None:
        return self.inner.iterates() if isinstance(self.inner, SequenceMethod) else None

    def export(self) -> Document:
        return self.inner.export() | {"clip": self._clip}  # type: ignore[attr-defined]

    def restore(self, saved: Document) -> None:
        if "clip" not in saved:
            raise OtherSearch
        if not saved["clip"] > 0:
            raise ValueError("its clip is not positive")
        self._use(float(saved["clip"]))
        self.inner.restore(saved)  # type: ignore[attr-defined]
        self._collect()

    @property
    def _is_clipping(self) -> bool:
        return bool(np.abs(self.game.form.payoffs.values).max() > self._clip)

    def _use(self, clip: float) -> None:
        """Starts the inner method afresh, on the payoffs clipped at this size."""
        game, payoffs = copy.copy(self.game), self.game.form.payoffs
        game.form = replace(
            game.form, payoffs=payoffs._replace(values=payoffs.values.clip(-clip, clip))
        )
        game.margin *= min(clip / np.abs(payoffs.values).max(), 1)
        self.inner, self._clip = self._start(game, self._options, self._budget), clip
        self._collect()

    def _collect(self) -> None:
        """Offers the inner method's strategies, as they are and without their risky actions."""
        strategies = self.inner.strategies()
        self._offer(strategies)
        self._offer([self._purified(player, weights) for player, weights in enumerate(strategies)])

    def _purified(self, player: int, weights: Floats) -> Floats:
        """The strategy without the actions that risk more clipped losses than another does."""
        treeplex = self.game.form.treeplexes[player]
        owners = treeplex.owners()
        sequences, losses = _losses(self.game.form, player)
        risks = -treeplex.best_values(
            -sum_by(sequences, np.where(losses > self._clip, 1.0, 0.0), len(owners))
        )
        is_safest = risks == np.minimum.reduceat(risks, np.append(0, treeplex.starts[:-1]))[owners]
        weights = np.maximum(weights, 0) * is_safest
        return np.where(sum_by(owners, weights, 0)[owners] > 0, weights, is_safest)

    def _guarantee(self, player: int, weights: Floats) -> float:
        conceded = best_response(self._forms[player], 1 - player, weights)[0]
        return conceded if player else 0.0 - conceded


def _losses(form: SequenceForm, player: int) -> tuple[Ints, Floats]:
    """The player's sequence in each payoff, and what it loses there."""
    rows, columns, values = form.payoffs
    return (columns, np.maximum(values, 0)) if player else (rows, np.maximum(-values, 0))


def _cautious_loss(form: SequenceForm, player: int) -> float:
    """What the player's most cautious play loses, if all the losses that it risks come about."""
    treeplex = form.treeplexes[player]
    risks = sum_by(*_losses(form, player), treeplex.num_sequences)
    return 0.0 - float(treeplex.best_response_values(-risks)[0])
