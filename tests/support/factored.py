"""Random games with few world states, written out as trees, and their factorings."""

import random

import openspiel_hsvi as hsvi
from tests.support.tree_game import TreeGame, chance, end, joint, paying


class ByTable(hsvi.Factoring):
    def __init__(self):
        self.worlds, self.sights = {}, {}

    def key(self, state):
        return self.worlds[state.node]


class HiddenByTable(ByTable):
    def public(self, move):
        return self.sights[move.after.node][2]

    def private(self, move, player):
        return self.sights[move.after.node][player]


def random_factored(seed, hidden, depth=3):
    """It has rewards on the way, early ends, idle players and outcomes of probability zero."""
    factoring = HiddenByTable() if hidden else ByTable()

    def draw(*place):
        return random.Random(repr((seed, place)))

    def decision(level, world, known, sights, reward):
        sizes = draw(level).choice([(2, 2), (2, 2), (0, 3), (2, 0)])
        rows, columns = (range(size or 1) for size in sizes)
        matrix = [[dealt(level + 1, world, known, (a, b)) for b in columns] for a in rows]
        keys = [repr(own) if size else None for own, size in zip(known, sizes, strict=True)]
        node = paying(reward, joint(keys, matrix))
        factoring.worlds[node], factoring.sights[node] = (level, world), sights
        return node

    def dealt(level, world, known, actions):
        rule = draw(level, world, actions)
        weights, outcomes = [rule.randint(0, 2), rule.randint(1, 2)], []
        for number, weight in enumerate(weights):
            reward, later, *sights = (
                rule.randint(-2, 2),
                *(rule.randrange(n) for n in (3, 2, 2, 2)),
            )
            seen = [
                (actions[p], sights[p], sights[2]) if hidden else (actions, number) for p in (0, 1)
            ]
            if level == depth or (level and rule.random() < 0.15):
                node = end(reward)
            else:
                node = decision(level, later, [(known[p], seen[p]) for p in (0, 1)], sights, reward)
            outcomes.append((weight / sum(weights), node))
        return chance(*outcomes)

    root = dealt(0, 0, ("", ""), (0, 0))
    return TreeGame(root, simultaneous=True, rewards=True, limit=2 * (depth + 1)), factoring
