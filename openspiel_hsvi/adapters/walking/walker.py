"""An OpenSpiel game's tree, and the way between the states of the one and of the other."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.information import Information, Position, RestoredRecall
from openspiel_hsvi.adapters.loading.load import load_game
from openspiel_hsvi.adapters.loading.reloading import portable
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.full_recall import FullRecallGame, FullRecallState, turn_prefix
from openspiel_hsvi.adapters.walking.play_checks import is_out_of_range, out_of_range
from openspiel_hsvi.adapters.walking.size import is_beyond, too_large, whole_size
from openspiel_hsvi.adapters.walking.walk import Forgetful, PrunedTree, Visitor, walk
from openspiel_hsvi.formats.text import format_suffix
from openspiel_hsvi.models.tree import GameTree
from openspiel_hsvi.runtime.budget import Budget, limited
from openspiel_hsvi.runtime.defaults import MEMORY_LIMIT
from openspiel_hsvi.runtime.errors import InputError, TooLarge


@dataclass(frozen=True, eq=False)
class Walker:
    """An OpenSpiel game that is walked on demand, with the tree that the last walk found."""

    game: pyspiel.Game
    name: str  # for messages
    first_information: Information
    max_histories: int
    given_name: str | None  # the game string or the path, if the user gave one
    has_end: bool = True
    checks_range: bool = False  # whether payoffs outside the declared utilities are refused
    may_restore_recall: bool = False  # whether a forgetful game is walked again, with recall
    memory_limit: float | None = MEMORY_LIMIT  # of a walk for which no other budget is in force

    @property
    def information(self) -> Information:
        """Where the keys of the tree's information states come from."""
        return vars(self).get("_information", self.first_information)

    @property
    def _tree(self) -> GameTree | None:
        return vars(self).get("_last_tree")

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_turn_based"}
        is_native = type(self.game).__module__ == "pyspiel"
        is_matrix = isinstance(self.game, pyspiel.MatrixGame | pyspiel.TensorGame)
        if is_matrix or not is_native:
            return state | {"game": portable(self.game)}
        # Only the name can load some games again, and the file behind a game may change.
        is_defined = format_suffix(Path(self.given_name or "")) == ".game"  # by parameters alone
        game = portable(self.game) if self.given_name is None or is_defined else None
        is_open = self._tree is not None and not identity.is_built_in(self.game)
        return state | {"game": game, "digest": is_open and identity.tree_digest(self.tree)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        digest = state.pop("digest", None)
        self.__dict__.update(state, game=state["game"] or load_game(state["given_name"])[0])
        if digest and digest != identity.tree_digest(self.walk(Budget())):
            raise InputError(f"{self.name} has changed since it was pickled. Restore the game.")

    def require_end(self) -> None:
        if not self.has_end:
            raise InputError(
                f"{self.name} has no end, so it has no tree for tables, for best responses or for "
                "methods other than HSVI. Give a horizon (--horizon)."
            )

    def is_walkable(self, max_histories: int, budget: Budget) -> bool:
        """Whether the tree has an end, and random probes do not find it to be too large."""
        with refusing_failures(self.name):
            return self.has_end and not is_beyond(self.game, max_histories, budget)

    def require_walkable(self, max_histories: int, budget: Budget) -> None:
        self.require_end()
        if not self.is_walkable(max_histories, budget):
            raise self.too_large(max_histories, budget)

    def too_large(self, max_histories: int, budget: Budget) -> TooLarge:
        """The refusal of a tree that has more histories, with an estimate of their number."""
        with refusing_failures(self.name):
            return too_large(self.name, max_histories, whole_size(self.game, budget), self.game)

    def limited(self, budget: Budget | None = None) -> AbstractContextManager[Budget]:
        """The budget if it is in force, or else one that refuses what passes `memory_limit`."""
        return limited(self.name, self.memory_limit, budget)

    def walk(self, budget: Budget, visit: Visitor | None = None) -> GameTree:
        """Walks the tree. If it starts again with other keys, `visit` sees those of both tries."""
        with self.limited(budget) as budget:
            return self._walk(budget, visit)

    def _walk(self, budget: Budget, visit: Visitor | None) -> GameTree:
        self.require_walkable(self.max_histories, budget)
        with refusing_failures(self.name):
            information, limit = self.information, self.max_histories
            try:
                tree = walk(self.game, self.name, information, limit, budget, visit)
            except Forgetful:
                if not self.may_restore_recall or type(information) is not Information:
                    raise
                self.__dict__["_information"] = RestoredRecall()
                return self._walk(budget, visit)
        if self.checks_range:
            self._require_payoffs_in_range(tree)
        self.__dict__["_last_tree"] = tree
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
        return self.turn_based()[0]

    @property
    def turn_based_points(self) -> dict[str, int]:
        """The point of each information-state string of `turn_based_game`."""
        return self.turn_based()[1]

    def turn_based(self, budget: Budget | None = None) -> tuple[pyspiel.Game, dict[str, int]]:
        """`turn_based_game` and `turn_based_points`, which are computed once."""
        if "_turn_based" not in vars(self):
            with self.limited(budget) as budget:
                self.__dict__["_turn_based"] = self._as_turn_based(budget)
        return vars(self)["_turn_based"]

    def _as_turn_based(self, budget: Budget) -> tuple[pyspiel.Game, dict[str, int]]:
        points = self.walked(budget).points
        game_type, information = self.game.get_type(), self.information
        has_strings = type(information) is Information
        # OpenSpiel's `TabularPolicy`, and so its LP, ignore strings that a game does not declare.
        is_declared = game_type.provides_information_state_string
        if not has_strings or isinstance(self.tree, PrunedTree):
            game = FullRecallGame(self.game, information)
        elif game_type.dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
            game = pyspiel.convert_to_turn_based(self.game)
            game = game if is_declared else FullRecallGame(self.game, information)
        elif is_declared and len(joined := _joined(points)) == sum(map(len, points)):
            return self.game, joined
        else:
            # Recall is perfect, so this walk finds the same points, with `with_full_recall`'s keys.
            information = RestoredRecall()
            points = walk(self.game, self.name, information, self.max_histories, budget).points
            game = FullRecallGame(self.game, information)
        return game, {
            turn_prefix(player) + key: point
            for player, own in enumerate(points)
            for key, point in own.items()
        }


def _joined(points: tuple[dict[str, int], ...]) -> dict[str, int]:
    return {key: point for own in points for key, point in own.items()}


def first_states(game: pyspiel.Game, budget: Budget) -> dict[str, pyspiel.State]:
    """The states of a turn-based game that get a table's rows, by their histories.

    `TabularPolicy` would hold every state of the game, to take the first of each information state
    in the order of the histories. Given only those, it has the same rows in the same order.
    """
    firsts: dict[tuple[int, str], tuple[str, pyspiel.State]] = {}
    stack = list[tuple[pyspiel.State, list[int]]]()

    def enter(state: pyspiel.State) -> None:
        if (player := state.current_player()) >= 0:
            key, history = (player, state.information_state_string(player)), state.history_str()
            if key not in firsts or history < firsts[key][0]:
                firsts[key] = history, state
        if player != pyspiel.PlayerId.TERMINAL:
            stack.append((state, state.legal_actions()))

    enter(game.new_initial_state())
    while stack:
        budget.poll()
        state, actions = stack[-1]
        if actions:
            enter(state.child(actions.pop()))
        else:
            stack.pop()
    return dict(firsts.values())
