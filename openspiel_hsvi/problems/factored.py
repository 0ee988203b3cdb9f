"""An OpenSpiel game with a factoring, by which HSVI steps its world states and walks no tree."""

from dataclasses import dataclass, field, replace

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.builtin import Board
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.markov_world import MarkovWorld
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.adapters.hooks import built_in
from openspiel_hsvi.adapters.unfolding.choice import public_rules
from openspiel_hsvi.policies.forms.public import PublicSequences
from openspiel_hsvi.problems.tree import TreeProblem
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import FormRequest


@dataclass(frozen=True, eq=False, kw_only=True)
class FactoredProblem(TreeProblem):
    """An OpenSpiel game with a factoring. Tables and the sparse matrix still walk its tree."""

    rules: FactoredGame
    # The one that has been asked for.
    _worlds: list[World] = field(default_factory=list)
    _markov_worlds: list[MarkovWorld] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return "markov" if self.rules.is_markov else "factored"

    @property
    def factored(self) -> FactoredGame:
        return self.rules

    @property
    def factoring(self) -> str:
        return type(self.rules.factoring).__name__

    def unfactored(self) -> TreeProblem:
        """The problem as a method opens it that takes no factoring."""
        walker = replace(self.walker, may_restore_recall=False)
        return TreeProblem(walker, self.is_object, self.restore_recall)

    def operator_sequences(self, request: FormRequest) -> PublicSequences:
        return PublicSequences(self, public_rules(self.rules, request))

    def world(self, budget: Budget) -> World:
        """The world states, which grow as the search steps them."""
        if not self._worlds:
            self._worlds.append(World(self.rules, budget))
        return self._worlds[0]

    def markov_world(self, budget: Budget) -> MarkovWorld:
        """The same where nothing is hidden."""
        if not self._markov_worlds:
            self._markov_worlds.append(MarkovWorld(self.rules, budget))
        return self._markov_worlds[0]

    def stepped(self) -> Document | None:
        game = self.rules
        is_stock = type(game.factoring) is type(built_in(game.game))
        if is_stock and (isinstance(game.factoring, Board) or identity.is_built_in(game.game)):
            return None
        if self._markov_worlds:
            states, _ = self._markov_worlds[0].export_stepped()
        elif self._worlds:
            states, _ = self._worlds[0].export_stepped()
        else:
            return None
        return {"states": states, "sha256": origins.stepped_digest(game, states, Budget())}
