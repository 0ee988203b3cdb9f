"""One pass over an OpenSpiel game's tree, without recursion, into a `GameTree`."""

import math
from collections.abc import Callable

import pyspiel

from openspiel_hsvi.adapters.information import IDLE, Information
from openspiel_hsvi.adapters.size import too_large
from openspiel_hsvi.adapters.tree_builder import TreeBuilder
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.models.tree import CHANCE, NONE, GameTree

# Called with a state, a player and its key there, when an information state is first met.
Visitor = Callable[[pyspiel.State, int, str], None]

_TERMINAL = int(pyspiel.PlayerId.TERMINAL)
_SIMULTANEOUS = int(pyspiel.PlayerId.SIMULTANEOUS)
_NODES_PER_CHECK = 256


def walk(
    game: pyspiel.Game,
    name: str,
    information: Information,
    max_histories: int,
    budget: Budget,
    visit: Visitor | None = None,
) -> GameTree:
    """The tree of `game`. Refuses one that is too large, forgetful, or not constant-sum.

    The loop is about half of the time that a large game takes. So it is one function, and calls
    the builder only for what is new.
    """
    tree = TreeBuilder(name)
    returns, add_return, add_family = tree.returns, tree.returns.append, tree.families.extend
    has_rewards = game.get_type().reward_model == pyspiel.GameType.RewardModel.REWARDS
    remembers, known = information.remembers, tree.known
    usual_sum, next_check = math.nan, 0

    root = game.new_initial_state()
    if root.is_terminal():
        add_return(root.returns()[0])
        tree.note_sum(0, *root.returns())
        return tree.finish()
    add_return(0.0)
    # An entry is an inner node: its number, state and mover; player 0's action if it is halfway
    # through a simultaneous move; each player's last edge; and their memory.
    stack: list[tuple] = [(0, root, root.current_player(), None, NONE, NONE, information.start())]
    while stack:
        node, state, mover, chosen, last0, last1, memory = stack.pop()
        if remembers and chosen is None:
            memory = information.observe(memory, state)

        player = 0 if mover == _SIMULTANEOUS else mover
        if player == CHANCE:
            outcomes = state.chance_outcomes()
            actions = [action for action, _ in outcomes]
            edge = tree.chance(node, actions, [chance for _, chance in outcomes])
        else:
            is_joint = mover == _SIMULTANEOUS or chosen is not None
            actions = state.legal_actions(player)
            if is_joint and not actions:
                player, actions = CHANCE, [IDLE]
                edge = tree.chance(node, actions, [1.0])
            else:
                key, last_edge = information.key(memory, state, player), last1 if player else last0
                edge, known_edge, known_actions = known[player].get(key, (NONE, None, None))
                if known_edge != last_edge or known_actions != actions:
                    edge = tree.decision(node, player, key, last_edge, actions)
                    if visit is not None:
                        visit(state, player, key)

        child_node = len(returns)
        add_family((node, child_node, edge))
        if child_node + len(actions) > next_check:
            budget.check()
            if child_node + len(actions) > max_histories:
                raise too_large(name, max_histories)
            next_check = min(child_node + _NODES_PER_CHECK, max_histories)

        after = memory
        for action in actions:
            if remembers:
                after = information.act(memory, state, player, action)
            if player == 0:
                last0 = edge
            elif player == 1:
                last1 = edge

            if mover == _SIMULTANEOUS:
                tree.joint_nodes.append(child_node)
                add_return(returns[node])
                stack.append((child_node, state, 1, action, last0, last1, after))
            else:
                if chosen is None:
                    child = state.child(action)
                else:
                    child = state.clone()
                    child.apply_actions([chosen, action])
                following = child.current_player()
                if following == _TERMINAL:
                    payoff, opposing = child.returns()
                    add_return(payoff)
                    if payoff + opposing != usual_sum:
                        usual_sum = payoff + opposing
                        tree.note_sum(child_node, payoff, opposing)
                else:
                    add_return(child.returns()[0] if has_rewards else 0.0)
                    stack.append((child_node, child, following, None, last0, last1, after))
            child_node += 1
            edge += 1
    return tree.finish()
