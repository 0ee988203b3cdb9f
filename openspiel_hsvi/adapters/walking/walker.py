"""An OpenSpiel game, its tree, and the way between the states of the one and of the other."""

import math
import os
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.information import Information, RestoredRecall, choose_information
from openspiel_hsvi.adapters.loading.load import GameLike, load_game, names_openspiel_game
from openspiel_hsvi.adapters.loading.reloading import game_string, portable
from openspiel_hsvi.adapters.model_games.game import ModelGame
from openspiel_hsvi.adapters.position import Position
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.full_recall import FullRecallGame, FullRecallState, turn_prefix
from openspiel_hsvi.adapters.walking.play_checks import (
    OutOfRange,
    is_out_of_range,
    out_of_range,
    require_sound_states,
)
from openspiel_hsvi.adapters.walking.size import refuse_if_too_large
from openspiel_hsvi.adapters.walking.tree_builder import Forgetful
from openspiel_hsvi.adapters.walking.walk import PrunedTree, Visitor, walk
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.defaults import MAX_HISTORIES
from openspiel_hsvi.errors import InputError, require_count, shortened
from openspiel_hsvi.models.kinds import is_cost
from openspiel_hsvi.models.tree import GameTree


class Conversion:
    """Loads and checks a game at once, and walks it when asked."""

    def __init__(
        self,
        game: GameLike,
        restore_recall: bool = False,
        max_histories: int = MAX_HISTORIES,
        horizon: int | None = None,
        discount: float | None = None,
        budget: Budget | None = None,
    ) -> None:
        require_count("max_histories", max_histories, f"The default is {MAX_HISTORIES:,}.")
        self.game, name = load_game(game, horizon, discount, budget)
        self.name = shortened(name)  # for messages
        self._given_name = name if isinstance(game, str | os.PathLike) else None
        self._is_object = game is self.game
        self.horizon, self.discount = horizon, discount
        self.dynamics = self.game.dynamics if isinstance(self.game, ModelGame) else None
        # An OpenSpiel game has returns, even if it was made from a model of costs.
        self.is_cost = (
            self.dynamics is not None
            and not names_openspiel_game(game)
            and is_cost(self.game.model)
        )
        restore_recall = restore_recall and self.dynamics is None  # A model forgets nothing.
        self.information = Information()
        self._runs_python = self.dynamics is None and identity.is_python(self.game)
        if self.dynamics is None:
            with refusing_failures(self.name):
                if self._runs_python:  # It comes first, since any move may spoil such a game.
                    self._play_out(budget or Budget())
                self.information = choose_information(self.game, self.name, restore_recall)
        self.restore_recall, self.max_histories = restore_recall, int(max_histories)
        self._tree: GameTree | None = None
        # The name of the factoring that solves the game. Its players forget nothing.
        self.factoring: str | None = None
        self.factored: Any = None  # its `FactoredGame`, once that is chosen
        self.world: Any = None  # its `World`, while it is solved

    @cached_property
    def source(self) -> str | None:
        """The game string or the path that loads the game again, if there is one."""
        return game_string(self.game) if self._is_object else self._given_name

    def declared_range(self) -> tuple[float, float]:
        """The bounds of a run that has not started. There are none if play-outs belie them."""
        try:
            if self.dynamics is None:
                with refusing_failures(self.name), (spent := Budget()).running(0.0):
                    require_sound_states(self.game, self.name, spent)
        except OutOfRange as fault:
            warnings.warn(str(fault), stacklevel=2)
            return -math.inf, math.inf
        return self.game.min_utility(), self.game.max_utility()

    def _play_out(self, budget: Budget) -> None:
        try:
            require_sound_states(self.game, self.name, budget)
        except OutOfRange:
            if budget.remaining > 0:  # Otherwise the run is over, and `declared_range` says so.
                raise

    def __getstate__(self) -> dict[str, Any]:
        state = {name: own for name, own in vars(self).items() if name != "_turn_based"}
        is_native = type(self.game).__module__ == "pyspiel"
        is_matrix = isinstance(self.game, pyspiel.MatrixGame)
        if self._given_name is None or is_matrix or not is_native:
            return state | {"game": portable(self.game)}
        # Only the name can load some games again, and the file behind it may change.
        is_open = self._tree is not None and not identity.is_built_in(self.game)
        return state | {"game": None, "digest": is_open and identity.tree_digest(self.tree)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        digest = state.pop("digest", None)
        vars(self).update(state)
        if self.game is None:
            self.game, _ = load_game(self._given_name)
        if digest and digest != identity.tree_digest(self.walk(Budget())):
            raise InputError(f"{self.name} has changed since it was pickled. Restore the game.")

    def require_end(self) -> None:
        if self.dynamics is not None and self.dynamics.length is None:
            raise InputError(
                f"{self.name} has no end, so it has no tree for tables, for best responses or for "
                "methods other than HSVI. Give a horizon (--horizon)."
            )

    def walk(self, budget: Budget, visit: Visitor | None = None) -> GameTree:
        """If the walk has to start again with other keys, `visit` sees those of both attempts."""
        self.require_end()
        with refusing_failures(self.name):
            refuse_if_too_large(self.game, self.name, self.max_histories, budget)
            information, limit = self.information, self.max_histories
            try:
                tree = walk(self.game, self.name, information, limit, budget, visit)
            except Forgetful:
                if self.factoring is None or type(information) is not Information:
                    raise
                self.information = RestoredRecall()
                return self.walk(budget, visit)
        if self._runs_python:  # Nobody could mend one of OpenSpiel's own, and the walk is right.
            self._require_payoffs_in_range(tree)
        self._tree = tree
        return tree

    def _require_payoffs_in_range(self, tree: GameTree) -> None:
        is_end = np.ones(tree.num_nodes, bool)
        is_end[tree.parents[1:]] = False
        ends = np.flatnonzero(is_end)
        for node in ends[[tree.returns[ends].argmin(), tree.returns[ends].argmax()]].tolist():
            if is_out_of_range(self.game, payoff := float(tree.returns[node])):
                history = " ".join(map(str, tree.history(node))) or "(empty)"
                raise out_of_range(self.game, self.name, history, payoff)

    def walked(self, budget: Budget) -> GameTree:
        """The tree of the last walk, or else of a new one."""
        return self._tree or self.walk(budget)

    @property
    def tree(self) -> GameTree:
        return self._tree or self.walk(Budget())

    def point(self, state: pyspiel.State, player: int) -> int | None:
        """The player's point in the tree, for a state of the game in any of its forms."""
        points = self.tree.points[player]
        position = state.position if isinstance(state, FullRecallState) else None
        if type(self.information) is Information:
            text, prefix = state.information_state_string(player), turn_prefix(player)
            if text in points:
                return points[text]
            if position is not None:
                return points.get(position.state.information_state_string(player))
            return points.get(text.removeprefix(prefix), points.get(prefix + text))
        if position is None or type(position.information) is not type(self.information):
            try:
                position = Position.replay(self.game, self.information, state)
            except LookupError:
                return None
        return points.get(position.key(player))

    @property
    def turn_based_game(self) -> pyspiel.Game:
        """The plainest form of the game on which all of OpenSpiel's tools work."""
        return self._turn_based[0]

    @property
    def turn_based_points(self) -> dict[str, int]:
        """The point of each information-state string of `turn_based_game`."""
        return self._turn_based[1]

    @cached_property
    def _turn_based(self) -> tuple[pyspiel.Game, dict[str, int]]:
        points, game_type, information = self.tree.points, self.game.get_type(), self.information
        has_strings = type(information) is Information
        # OpenSpiel's `TabularPolicy`, and so its LP, ignore strings that a game does not declare.
        is_declared = game_type.provides_information_state_string
        if not has_strings or isinstance(self.tree, PrunedTree):
            game = FullRecallGame(self.game, information)
        elif game_type.dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
            game = pyspiel.convert_to_turn_based(self.game)
            game = game if is_declared else FullRecallGame(self.game, information)
        elif is_declared and points[0].keys().isdisjoint(points[1]):
            return self.game, points[0] | points[1]
        else:
            # Recall is perfect, so this walk finds the same points, with `with_full_recall`'s keys.
            information = RestoredRecall()
            points = walk(self.game, self.name, information, self.max_histories, Budget()).points
            game = FullRecallGame(self.game, information)
        return game, {
            turn_prefix(player) + key: point
            for player in (0, 1)
            for key, point in points[player].items()
        }
