"""One pass over an OpenSpiel game's tree into a `GameTree`, with the checks on the way."""

import bisect
import math
from array import array
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.hooks import is_general, vast_deal_of
from openspiel_hsvi.adapters.information import IDLE, Information
from openspiel_hsvi.adapters.quiet import quiet_errors
from openspiel_hsvi.adapters.walking.size import is_beyond, listed_outcomes, too_large, whole_size
from openspiel_hsvi.models.limits import require_reward_size
from openspiel_hsvi.models.tree import CHANCE, NONE, GameTree
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget, OutOfMemory, counted
from openspiel_hsvi.runtime.errors import InputError

CHANCE_TOLERANCE = 1e-6
SUM_TOLERANCE = 1e-10  # relative to the largest payoff


# Called with a state, a player and its key there, when an information state is first met.
Visitor = Callable[[pyspiel.State, int, str], None]

_TERMINAL = int(pyspiel.PlayerId.TERMINAL)
_SIMULTANEOUS = int(pyspiel.PlayerId.SIMULTANEOUS)
_MAX_STRIDE = 256  # nodes between two polls of the budget, while moves are quick
# What finishing the tree and building its sequence form take at their peak.
_BYTES_PER_NODE = 80
_BYTES_PER_PAYOFF = 32  # more for each player, in a general game
# What a walk usually holds for a node until then, and where each node is an information state.
_USUAL_BYTES, _PERFECT_INFORMATION_BYTES = 70, 450
# A poker subgame lists all its deals, possible or not, and each of its states holds both ranges.
_BYTES_OF_DEALS, _SECONDS_OF_DEALS, _BYTES_PER_DEAL = 3.5e8, 1.0, 23_000
# A tree is sampled to see whether it fits the memory only if the limit allows so many histories.
_FEW_HISTORIES = 100_000


class Forgetful(InputError):
    """The game's strings lack perfect recall."""


class TreeBuilder:
    """A `GameTree` as it grows, with the checks that the game has to pass.

    A node's children are added together, so each *family* is stored as three numbers.
    """

    def __init__(self, name: str, num_players: int) -> None:
        self._name = name
        # The caller appends to these two: a return for each node, and for each family its parent,
        # its first node and its first edge.
        self.returns = array("d")
        self.families = array("i", [NONE, 0, NONE])  # The root is a family of one.
        self.joint_nodes = array("i")
        # In a general game: the terminal nodes, and every player's return at each.
        self.ends, self.payoffs = array("i"), array("d")
        # For each player and key: the first edge, the last edge before it, and the actions.
        self.known = [dict[str, tuple[int, int, list[int]]]() for _ in range(num_players)]

        self._players, self._last_edges, self._first_nodes = array("q"), array("q"), array("q")
        self._starts, self._actions, self._probabilities = array("q", [0]), array("q"), array("d")
        # The least and the greatest sum of the payoffs, each with a node that has it.
        self._least_sum, self._greatest_sum = (math.inf, NONE), (-math.inf, NONE)

    def decision(self, node: int, player: int, key: str, last_edge: int, actions: list[int]) -> int:
        """Adds or checks the information state `key` at `node`, and returns its first edge."""
        if key not in self.known[player]:
            if not actions:
                raise InputError(
                    f"{self._name}: player {player} has no legal action after the history "
                    f"{self._history(node)}. Make that state terminal, or give it an action."
                )
            first = self._add_point(node, player, last_edge, actions, [1.0] * len(actions))
            self.known[player][key] = first, last_edge, actions
        first, known_edge, known_actions = self.known[player][key]
        if known_edge != last_edge:
            raise Forgetful(
                f"{self._name}: player {player} forgets what it saw or did. "
                f"{self._witnesses(first, node)} end in one information state. "
                "Pass --restore-recall (restore_recall=True) to let the players remember."
            )
        if known_actions != actions:
            raise InputError(
                f"{self._name}: player {player} cannot tell which actions are legal. "
                f"{self._witnesses(first, node)} end in one information state, with the actions "
                f"{known_actions} and {actions}. Give them different strings."
            )
        return first

    def chance(self, node: int, actions: list[int], chances: list[float]) -> int:
        """Adds a chance node, and returns its first edge."""
        if not (abs(sum(chances) - 1) <= CHANCE_TOLERANCE and min(chances) >= 0):
            raise InputError(
                f"{self._name}: the chance outcomes after the history {self._history(node)} have "
                f"the probabilities {chances}. They must be non-negative and sum to 1."
            )
        return self._add_point(node, CHANCE, NONE, actions, chances)

    def note_sum(self, node: int, payoff: float, opposing: float) -> None:
        """Notes the payoffs of a terminal node. One whose sum was noted before may be left out."""
        if not (math.isfinite(payoff) and math.isfinite(opposing)):
            raise self._not_finite(node, [payoff, opposing])
        self._least_sum = min(self._least_sum, (payoff + opposing, node))
        self._greatest_sum = max(self._greatest_sum, (payoff + opposing, node))

    def add_end(self, node: int, payoffs: Sequence[float]) -> None:
        """Adds a terminal node of a general game."""
        if len(payoffs) != len(self.known):
            raise InputError(
                f"{self._name}: the history {self._history(node)} pays {payoffs}. "
                f"Give one payoff for each of the {len(self.known)} players."
            )
        self.returns.append(payoffs[0])
        self.ends.append(node)
        self.payoffs.extend(payoffs)

    def finish(self) -> GameTree:
        returns, payoffs = np.asarray(self.returns), None
        if self.ends:
            payoffs = np.asarray(self.payoffs).reshape(len(self.ends), -1)
            if not (is_finite := np.isfinite(payoffs).all(axis=1)).all():
                end = int(is_finite.argmin())
                raise self._not_finite(self.ends[end], payoffs[end].tolist())
            self._least_sum = self._greatest_sum = 0.0, NONE  # The sums do not matter.
        if not np.isfinite(returns).all():
            node = int(np.isfinite(returns).argmin())
            raise self._not_finite(node, [self.returns[node]])
        (least, one), (greatest, other) = self._least_sum, self._greatest_sum
        largest = max(float(np.abs(returns if payoffs is None else payoffs).max()), abs(greatest))
        require_reward_size(largest)
        if greatest - least > SUM_TOLERANCE * largest:
            raise InputError(
                f"{self._name}: the payoffs do not sum to a constant. They sum to {least:.12g} "
                f"after the history {self._history(one)}, and to {greatest:.12g} after "
                f"{self._history(other)}. Correct them, or solve zerosum(game=...) of the game."
            )

        parents, firsts, first_edges = np.asarray(self.families, np.int32).reshape(-1, 3).T
        sizes = np.diff(firsts, append=len(returns))
        points = {first: point for point, first in enumerate(self._starts)}
        return GameTree(
            parents=np.repeat(parents, sizes),
            edges=np.repeat(first_edges - firsts, sizes) + np.arange(len(returns), dtype=np.int32),
            returns=returns,
            joint_nodes=np.asarray(self.joint_nodes, np.int32),
            players=np.array(self._players).astype(np.int64),
            last_edges=np.array(self._last_edges).astype(np.int64),
            starts=np.array(self._starts).astype(np.int64),
            points=tuple({key: points[met[key][0]] for key in met} for met in self.known),
            actions=np.array(self._actions).astype(np.int64),
            probabilities=np.asarray(self._probabilities),
            utility_sum=(least + greatest) / 2,
            largest_payoff=largest,
            ends=None if payoffs is None else np.asarray(self.ends, np.int32),
            payoffs=payoffs,
        )

    def _add_point(
        self, node: int, player: int, last_edge: int, actions: list[int], chances: Sequence[float]
    ) -> int:
        if len(set(actions)) < len(actions):
            raise InputError(
                f"{self._name}: after the history {self._history(node)}, several moves have one "
                f"number: {actions}. Make them distinct; in an EFG file, give each its own name."
            )
        self._players.append(player)
        self._first_nodes.append(node)
        self._last_edges.append(last_edge)
        self._actions.extend(actions)
        self._probabilities.extend(chances)
        self._starts.append(len(self._actions))
        return self._starts[-2]

    def _not_finite(self, node: int, payoffs: list[float]) -> InputError:
        return InputError(
            f"{self._name}: the history {self._history(node)} pays {payoffs}, which is not finite. "
            "Give it a finite payoff, or remove the move that leads there."
        )

    def _history(self, node: int) -> str:
        actions, firsts = [], self.families[1::3]
        while node > 0:
            family = bisect.bisect(firsts, node) - 1
            parent, first, first_edge = self.families[3 * family : 3 * family + 3]
            actions.append(self._actions[first_edge + node - first])
            node = parent
        return " ".join(map(str, reversed(actions))) or "(empty)"

    def _witnesses(self, first_edge: int, node: int) -> str:
        first_node = self._first_nodes[self._starts.index(first_edge)]
        return f"The histories {self._history(first_node)} and {self._history(node)}"


class PrunedTree(GameTree):
    """A tree without the game's outcomes of probability 0. OpenSpiel's tools would apply those."""


class _Impossible:
    """The choice whether a walk takes outcomes of probability 0, made when the first is met."""

    def __init__(self, game: pyspiel.Game, max_histories: int, budget: Budget) -> None:
        self._game, self._max_histories, self._budget = game, max_histories, budget
        self.are_taken: bool | None = None

    def sift(
        self, state: pyspiel.State, outcomes: list[tuple[int, float]]
    ) -> list[tuple[int, float]]:
        if self.are_taken is False:
            # One that shares its number with a possible outcome stays, so that it is refused.
            possible = {action for action, chance in outcomes if chance != 0}
            return [outcome for outcome in outcomes if outcome[0] in possible]
        with quiet_errors():  # OpenSpiel prints what it raises.
            if self.are_taken is None:
                self.are_taken = True
                if is_beyond(self._game, self._max_histories, self._budget, listed_outcomes):
                    raise too_large("", self._max_histories)
            for action, chance in outcomes:
                if chance == 0:
                    self._budget.check()
                    state.child(action)
        return outcomes


def walk(
    game: pyspiel.Game,
    name: str,
    information: Information,
    max_histories: int,
    budget: Budget,
    visit: Visitor | None = None,
) -> GameTree:
    """The tree of `game`. Refuses one that is too large, forgetful, or falsely constant-sum.

    Outcomes of probability 0 are part of the tree, since OpenSpiel's best response asks a policy
    about what follows them. If the game fails there, or is too large with them, all are left out.
    """
    _afford(game, max_histories, budget)
    impossible, visit_errors = _Impossible(game, max_histories, budget), []

    def noting_errors(state: pyspiel.State, player: int, key: str) -> None:
        try:
            if visit is not None:
                visit(state, player, key)
        except Exception as error:
            visit_errors.append(error)
            raise

    arguments = game, name, information, max_histories, budget, visit and noting_errors, impossible
    try:
        return _walk(*arguments)
    except (OutOfBudget, MemoryError, Forgetful):
        raise
    except Exception:
        if visit_errors or not impossible.are_taken:
            raise
    impossible.are_taken = False
    return PrunedTree(**vars(_walk(*arguments)))


def _bytes_per_node(game: pyspiel.Game) -> int:
    return _BYTES_PER_NODE + is_general(game) * _BYTES_PER_PAYOFF * game.num_players()


def _afford(game: pyspiel.Game, max_histories: int, budget: Budget) -> None:
    """Stops a walk that is sure to pass a limit before it begins."""
    waiting = 0.0
    try:
        if (deal := vast_deal_of(game)) is not None:
            budget.reserve(waiting := _BYTES_OF_DEALS + _BYTES_PER_DEAL * deal.num_deals)
            budget.afford_seconds(_SECONDS_OF_DEALS)
        fitting = max(budget.max_bytes / _bytes_per_node(game), _FEW_HISTORIES)
        if fitting < max_histories and is_beyond(game, fitting, budget):
            raise OutOfMemory("the game's tree needs more memory. Raise memory_limit.")
    except OutOfMemory as stop:
        stop.size = partial(_size, game, budget, waiting, None)
        raise


def _size(
    game: pyspiel.Game, budget: Budget, waiting: float, per_node: float | None
) -> tuple[str, float | None]:
    """The tree's size in words, and the bytes of its walk, for a refusal.

    `waiting` is the bytes of the states that wait for their turn. `per_node` is what the others
    have taken for each history. None stands for a usual figure.
    """
    if (histories := whole_size(game, budget)) is None:
        return "", None
    if per_node is None:
        is_perfect = game.get_type().information == pyspiel.GameType.Information.PERFECT_INFORMATION
        per_node = _PERFECT_INFORMATION_BYTES if is_perfect else _USUAL_BYTES
    return f"its tree has {counted(histories)} histories", waiting + (
        _bytes_per_node(game) + per_node
    ) * histories


def _walk(
    game: pyspiel.Game,
    name: str,
    information: Information,
    max_histories: int,
    budget: Budget,
    visit: Visitor | None,
    impossible: _Impossible,
) -> GameTree:
    """The loop of `walk`, without recursion.

    It is about half of the time that a large game takes. So it is one function, and calls the
    builder only for what is new.
    """
    tree, keeps_all = TreeBuilder(name, count := game.num_players()), is_general(game)
    returns, add_return, add_family = tree.returns, tree.returns.append, tree.families.fromlist
    has_rewards = game.get_type().reward_model == pyspiel.GameType.RewardModel.REWARDS
    remembers, known = information.remembers, tree.known
    usual_sum, stride, next_poll = math.nan, 1, 0

    root = game.new_initial_state()
    if root.is_terminal():
        if keeps_all:
            tree.add_end(0, root.returns())
        else:
            add_return(root.returns()[0])
            tree.note_sum(0, *root.returns())
        return tree.finish()
    add_return(0.0)
    # An entry is an inner node: its number, state and mover; the actions so far if it is within a
    # simultaneous move; each player's last edge, and a spare place for chance's; and their memory.
    stack: list[tuple] = [
        (0, root, root.current_player(), None, [NONE] * (count + 1), information.start(count))
    ]
    while stack:
        node, state, player, chosen, lasts, memory = stack.pop()
        if remembers and chosen is None:
            memory = information.observe(memory, state)

        if player == _SIMULTANEOUS:
            player, chosen = 0, []
        if player == CHANCE:
            outcomes = state.chance_outcomes()
            chances = [chance for _, chance in outcomes]
            if 0.0 in chances and any(chances):
                outcomes = impossible.sift(state, outcomes)
                chances = [chance for _, chance in outcomes]
            actions = [action for action, _ in outcomes]
            edge = tree.chance(node, actions, chances)
        else:
            actions = state.legal_actions(player)
            if chosen is not None and not actions:
                player, actions = CHANCE, [IDLE]
                edge = tree.chance(node, actions, [1.0])
            else:
                key, last_edge = information.key(memory, state, player), lasts[player]
                edge, known_edge, known_actions = known[player].get(key, (NONE, None, None))
                if known_edge != last_edge or known_actions != actions:
                    edge = tree.decision(node, player, key, last_edge, actions)
                    if visit is not None:
                        visit(state, player, key)

        child_node = len(returns)
        add_family([node, child_node, edge])
        if child_node + len(actions) > max_histories:
            raise too_large(name, max_histories, whole_size(game, budget), game)

        # Within a simultaneous move, the player who chooses next, or 0 after the last.
        after, next_seat = memory, 0 if chosen is None else (len(chosen) + 1) % count
        for action in actions:
            if child_node >= next_poll:  # Even to read the clock at each node costs a tenth.
                try:
                    stride = 1 + stride // 8 if budget.poll() else min(2 * stride, _MAX_STRIDE)
                except OutOfMemory as stop:
                    grown, done = budget.grown_bytes, actions.index(action)
                    if 2 * done > child_node:  # One move has so many states that they fill it.
                        stop.size = partial(_size, game, budget, grown * len(actions) / done, None)
                    else:
                        stop.size = partial(_size, game, budget, 0.0, grown / child_node)
                    raise
                next_poll = child_node + stride
            if remembers:
                after = information.act(memory, state, player, action)

            if next_seat:
                tree.joint_nodes.append(child_node)
                add_return(returns[node])
                (later := lasts.copy())[player] = edge
                stack.append((child_node, state, next_seat, [*chosen, action], later, after))
            else:
                if chosen is None:
                    child = state.child(action)
                else:
                    child = state.clone()
                    child.apply_actions([*chosen, action])
                following = child.current_player()
                if following != _TERMINAL:
                    add_return(child.returns()[0] if has_rewards else 0.0)
                    (later := lasts.copy())[player] = edge
                    stack.append((child_node, child, following, None, later, after))
                elif keeps_all:
                    tree.add_end(child_node, child.returns())
                else:
                    payoff, opposing = child.returns()
                    add_return(payoff)
                    if payoff + opposing != usual_sum:
                        usual_sum = payoff + opposing
                        tree.note_sum(child_node, payoff, opposing)
            child_node += 1
            edge += 1
    size = f"its tree has {len(returns):,} histories"
    budget.afford(_bytes_per_node(game) * len(returns), size, 0.0)
    return tree.finish()
