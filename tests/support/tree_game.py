"""An OpenSpiel game that plays a tree written out in a test."""

from dataclasses import dataclass, replace

import pyspiel

KINDS = pyspiel.GameType
CHANCE, SIMULTANEOUS, TERMINAL = (
    int(pyspiel.PlayerId.CHANCE),
    int(pyspiel.PlayerId.SIMULTANEOUS),
    int(pyspiel.PlayerId.TERMINAL),
)


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    player: int
    children: tuple = ()
    keys: tuple = ("", "")
    chances: tuple = ()
    rewards: tuple = (0.0, 0.0)  # paid on arrival

    def __deepcopy__(self, memo):
        return self


def end(payoff, opposing=None):
    return Node(TERMINAL, rewards=(payoff, -payoff if opposing is None else opposing))


def move(player, key, *children):
    return Node(player, children, (f"{player}:{key}",) * 2)


def chance(*outcomes):
    """Takes pairs of a probability and a node."""
    chances, children = zip(*outcomes, strict=True)
    return Node(CHANCE, children, chances=chances)


def joint(keys, matrix):
    """A simultaneous move. A player whose key is None has no action, and one row or column."""
    keys = tuple(key and f"{player}:{key}" for player, key in enumerate(keys))
    return Node(SIMULTANEOUS, tuple(map(tuple, matrix)), keys)


def paying(reward, node):
    return replace(node, rewards=(node.rewards[0] + reward, node.rewards[1] - reward))


class TreeGame(pyspiel.Game):
    def __init__(
        self,
        root,
        *,
        simultaneous=False,
        rewards=False,
        total=0.0,
        strings="information",
        limit=1e12,
    ):
        """`strings` says which kind the game has: "information", "observation" or None."""
        game_type = pyspiel.GameType(
            short_name="tree",
            long_name="Tree",
            dynamics=KINDS.Dynamics.SIMULTANEOUS if simultaneous else KINDS.Dynamics.SEQUENTIAL,
            chance_mode=KINDS.ChanceMode.EXPLICIT_STOCHASTIC,
            information=KINDS.Information.IMPERFECT_INFORMATION,
            utility=KINDS.Utility.CONSTANT_SUM if total else KINDS.Utility.ZERO_SUM,
            reward_model=KINDS.RewardModel.REWARDS if rewards else KINDS.RewardModel.TERMINAL,
            max_num_players=2,
            min_num_players=2,
            provides_information_state_string=strings == "information",
            provides_information_state_tensor=False,
            provides_observation_string=strings == "observation",
            provides_observation_tensor=False,
        )
        info = pyspiel.GameInfo(
            num_distinct_actions=4,
            max_chance_outcomes=4,
            num_players=2,
            min_utility=-limit,
            max_utility=limit,
            utility_sum=total,
            max_game_length=10_000,
        )
        super().__init__(game_type, info, {})
        self.root, self.strings = root, strings

    def new_initial_state(self):
        return TreeState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        kind = "information" if iig_obs_type and iig_obs_type.perfect_recall else "observation"
        if kind != self.strings:
            raise NotImplementedError(f"no {kind} strings")
        return Observer()


class TreeState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.node = game.root
        self.earned = game.root.rewards

    def current_player(self):
        return self.node.player

    def is_terminal(self):
        return self.node.player == TERMINAL

    def chance_outcomes(self):
        return list(enumerate(self.node.chances))

    def _legal_actions(self, player):
        children = self.node.children
        if self.node.player != SIMULTANEOUS:
            return list(range(len(children)))
        if self.node.keys[player] is None:
            return []
        return list(range(len(children[0] if player else children)))

    def _apply_action(self, action):
        self._enter(self.node.children[action])

    def _apply_actions(self, actions):
        row, column = (a if key else 0 for a, key in zip(actions, self.node.keys, strict=True))
        self._enter(self.node.children[row][column])

    def _enter(self, node):
        self.node = node
        self.earned = self.earned[0] + node.rewards[0], self.earned[1] + node.rewards[1]

    def _action_to_string(self, player, action):
        return str(action)

    def returns(self):
        return list(self.earned)

    def __str__(self):
        return self.history_str()


class Observer:
    def __init__(self):
        self.tensor, self.dict = None, {}

    def set_from(self, state, player):
        pass

    def string_from(self, state, player):
        is_acting = state.node.player in (player, SIMULTANEOUS)
        return (is_acting and state.node.keys[player]) or ""
