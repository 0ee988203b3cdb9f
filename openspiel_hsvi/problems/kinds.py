"""The kinds of problem: a walked tree, a factored game, a model, and a convex game."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.builtin import Board, is_stock
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.markov_world import MarkovWorld
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.adapters.hooks import built_in, is_general, utility_range, vast_deal_of
from openspiel_hsvi.adapters.loading.load import no_openspiel_form
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.unfolding.building import public_rules
from openspiel_hsvi.adapters.walking.play_checks import OutOfRange, require_sound_states
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.kinds import is_cost
from openspiel_hsvi.models.posg_fog import DynamicsFOG
from openspiel_hsvi.models.tree_fog import TreeFOG
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.matrices import GeneralSequences, ModelSequences, TreeSequences
from openspiel_hsvi.policies.forms.public import PublicSequences, rebuilt_finder
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.problems.problem import GameProblem, Problem
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import TooLarge
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest

_BYTES_PER_FOG_NODE = 130  # while its public states are derived


class TreeProblem(GameProblem):
    """An OpenSpiel game whose tree is walked."""

    @property
    def kind(self) -> str:
        return "tree"

    def trivial_bounds(self) -> tuple[float, float]:
        """The declared utilities, unless play-outs belie them."""
        if vast_deal_of(self.game):  # A play-out would list all its deals.
            return utility_range(self.game)
        try:
            with refusing_failures(self.name), (spent := Budget()).running(0.0):
                require_sound_states(self.game, self.name, spent)
        except OutOfRange as fault:
            warnings.warn(str(fault), stacklevel=2)
            return -math.inf, math.inf
        return utility_range(self.game)

    def sequences(self, budget: Budget) -> TreeSequences:
        return (GeneralSequences if is_general(self.game) else TreeSequences)(self, budget)

    def fog(self) -> TreeFOG:
        with self.walker.limited() as budget:
            count = (tree := self.walker.walked(budget)).num_nodes
            budget.reserve(_BYTES_PER_FOG_NODE * count, f"its tree has {count:,} histories", 0.0)
            return TreeFOG(tree, self.name)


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

    def operator_sequences(self, request: FormRequest) -> Sequences:
        game = self.built_in_sequences(request)
        return game or PublicSequences(self, public_rules(self.rules, request))

    def built_in_sequences(self, request: FormRequest) -> Sequences | None:
        """The sequence form of a built-in game that has an operator of its own."""
        factoring = self.rules.factoring
        return factoring.sequences(self, request) if is_stock(factoring) else None

    def stored_policy(self, sections: Sequence[Document]) -> CertifiedPolicy:
        if game := self.built_in_sequences(FormRequest(self.name, GRAPH, Budget())):
            return game.stored_policy(sections)
        digests = [section["graph_sha256"] for section in sections]
        if {section["kind"] for section in sections} != {"public"}:
            raise KeyError(sections[0]["kind"])
        return rebuilt_finder(self, self.rules, digests).load(sections)

    def world(self, budget: Budget) -> World:
        """The world states, which grow as the search steps them."""
        if not self._worlds:
            self._worlds.append(World(self.rules, budget))
        return self._worlds[0]

    def markov_world(self, budget: Budget) -> MarkovWorld:
        """The world states of a game that hides nothing, which grow in the same way."""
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


def remark_on_roles(source: str | None, is_cost: bool) -> str:
    """The remark that a `.dpomdp` file is read as zero-sum. Most were written for a team."""
    if not re.search(r"(?i)\.(dpomdp|zsposg|posg)(\.gz)?\s*($|[,)])", source or ""):
        return ""
    first, second = ("minimises", "maximises") if is_cost else ("maximises", "minimises")
    return (
        f"The model is read as zero-sum: the first agent {first} the "
        f"{'cost' if is_cost else 'reward'}, and the second {second} it."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelProblem(GameProblem):
    """A POSG, a FOG, a one-sided game or a POMDP: a game whose rules are tables."""

    # Whether the user gave an OpenSpiel game of the model, which has returns and numbered actions.
    is_openspiel: bool
    # Whether HSVI is to search its states, if both players see them.
    may_be_markov: bool = False

    @property
    def kind(self) -> str:
        return "model"

    @property
    def dynamics(self) -> Dynamics:
        return self.game.dynamics

    @property
    def is_cost(self) -> bool:
        return not self.is_openspiel and is_cost(self.game.model)

    @property
    def remark(self) -> str:
        return remark_on_roles(self.walker.given_name, self.is_cost)

    @property
    def action_names(self) -> tuple[tuple[Any, ...], ...] | None:
        return None if self.is_openspiel else self.dynamics.actions

    def trivial_bounds(self) -> tuple[float, float]:
        return self.game.min_utility(), self.game.max_utility()

    def sequences(self, budget: Budget) -> ModelSequences:
        with self.walker.limited(budget) as budget:
            try:
                return ModelSequences(self, budget)
            except TooLarge:
                raise self.walker.too_large(self.walker.max_histories, budget) from None

    def fog(self) -> DynamicsFOG:
        return DynamicsFOG(self.dynamics)

    def tabulated(self) -> Dynamics:
        return self.dynamics


class OneSidedProblem(ModelProblem):
    """A one-sided game or a POMDP, whose occupancy states are beliefs."""

    @property
    def kind(self) -> str:
        return "one-sided"

    def trivial_bounds(self) -> tuple[float, float]:
        (least, most), (low, high) = super().trivial_bounds(), self.dynamics.return_range()
        return max(least, low), min(most, high)


@dataclass(frozen=True, eq=False)
class ConvexProblem(Problem):
    """A convex game, whose actions are the points of polyhedra."""

    game: ConvexGame
    max_nodes: int

    @property
    def kind(self) -> str:
        return "convex"

    @property
    def name(self) -> str:
        return "the convex game"

    @property
    def is_cost(self) -> bool:
        return self.game.values == "cost"

    def playable(self) -> NoReturn:
        raise no_openspiel_form()
