"""Games with known values, and random ones."""

import random

from tests.support.tree_game import TreeGame, chance, end, joint, move, paying

GOOFSPIEL_3 = "goofspiel(num_cards=3,imp_info=True)"
GOOFSPIEL_4 = "goofspiel(num_cards=4,imp_info=True,points_order=descending)"
PHANTOM = "start_at(game=phantom_ttt(),history=4;0;0;8;4;8;2;2)"
LEDUC_VALUE = -0.085606424
BLUFF_VALUE = 1 / 3


def bluff(scale=1.0, waiting=0):
    """Player 0 sees a card and may bet; player 1 may call. The value is `scale / 3`.

    Before that come `waiting` moves, at each of which the mover may give up and lose 2.
    """

    def deal(card, sign):
        call = move(1, "bet", end(scale), end(2 * sign * scale))
        node = move(0, card, end(sign * scale), call)
        for step in reversed(range(waiting)):
            player = step % 2
            key = f"wait {step} {'' if player else card}"
            node = move(player, key, end((2 if player else -2) * scale), node)
        return node

    return chance((0.5, deal("high", 1)), (0.5, deal("low", -1)))


def untimeable():
    """Matching pennies in which neither player knows who moves first. The value is 1/4."""

    def payoff(first, second):
        return end([[2, -1], [-1, 1]][first][second] + 0.05)

    zero_first = move(0, "", *(move(1, "", payoff(a, 0), payoff(a, 1)) for a in (0, 1)))
    one_first = move(1, "", *(move(0, "", payoff(0, b), payoff(1, b)) for b in (0, 1)))
    return chance((0.5, zero_first), (0.5, one_first))


def random_game(seed, simultaneous=False, depth=5, decades=0):
    """A game with perfect recall, in which a player may or may not notice each event.

    So information states lie at several depths, and some games cannot be timed. There are rewards
    on the way, outcomes of probability zero, forced moves, and idle players. Final payoffs are
    small whole numbers, which leads to ties and merges, each scaled by up to 10 ** `decades`.
    """
    generator = random.Random(seed)
    sizes = {}

    def size(player, known):
        return sizes.setdefault((player, known), generator.choice([1, 2, 2, 3]))

    def child(level, known, actions, sights, label):
        known = tuple(
            past + (f"<{action}>" if action is not None else "") + (label if sees else "")
            for past, action, sees in zip(known, actions, sights, strict=True)
        )
        return paying(generator.choice([0, 0, 0, 1, -1]), build(level + 1, known))

    def build(level, known):
        if level == depth or (level > 1 and generator.random() < 0.1):
            return end(generator.randint(-3, 3) * 10 ** generator.uniform(-decades, decades))
        sights = [generator.random() < 0.4 for _ in known]
        if generator.random() < 0.25:
            weights = [generator.randint(0, 3), generator.randint(1, 3)]
            return chance(
                *(
                    (weight / sum(weights), child(level, known, (None, None), sights, f"c{k}"))
                    for k, weight in enumerate(weights)
                )
            )
        if simultaneous:
            movers = generator.choice([(0, 1), (0, 1), (0,), (1,)])
            rows, columns = (range(size(p, known[p])) if p in movers else [None] for p in (0, 1))
            matrix = [
                [child(level, known, (a, b), sights, f"j{a}{b}") for b in columns] for a in rows
            ]
            return joint([known[p] if p in movers else None for p in (0, 1)], matrix)
        player = generator.randrange(2)
        sights[player] = False
        actions = [
            (a, None) if player == 0 else (None, a) for a in range(size(player, known[player]))
        ]
        children = [child(level, known, pair, sights, f"m{k}") for k, pair in enumerate(actions)]
        return move(player, known[player], *children)

    return TreeGame(build(0, ("s", "s")), simultaneous=simultaneous, rewards=True)
