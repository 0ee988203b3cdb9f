"""A history of the game for a private history of one player."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Hashable, Sequence

import pyspiel

from openspiel_hsvi.adapters.factoring.game import Joint, child
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.adapters.unfolding.rules import Step, split

# For each world state that is possible now, one that was before, and the joint action between.
_Ways = dict[int, tuple[int, Joint]]
_MAX_REMEMBERED = 50_000


class Witnesses:
    def __init__(self, world: World) -> None:
        self._world = world
        self._observations = list(map(split, world.observations))
        self._outcomes = functools.lru_cache(_MAX_REMEMBERED)(self._listed_outcomes)
        self._known: dict[Hashable, tuple[frozenset[int], _Ways]] = {}
        self._hints: dict[Hashable, tuple[int, ...]] = {}

    def steps(self, player: int, history: Sequence[tuple[int, Hashable]]) -> list[Step]:
        """`history` has the player's action and observation at each step."""
        possible, layers = frozenset([0]), []
        for action, seen in history:
            possible, ways = self._after(player, possible, action, seen)
            layers.append(ways)
        path, later = [], min(possible)
        for ways in reversed(layers):
            earlier, joint = ways[later]
            path.append((earlier, joint, later))
            later = earlier
        # Equal keys need not have the same names for chance's outcomes, so the game is played.
        state, steps = self._world.game.game.new_initial_state(), []
        for link, (_, seen) in zip(reversed(path), history, strict=True):
            chance, state = self._step(state, player, seen, *link)
            steps.append((link[1], chance))
        return steps

    def _after(
        self, player: int, possible: frozenset[int], action: int, seen: Hashable
    ) -> tuple[frozenset[int], _Ways]:
        if (found := self._known.get(key := (player, possible, action, seen))) is None:
            ways: _Ways = {}
            for state in sorted(possible):
                for later, joint in self._outcomes(player, state).get((action, seen), ()):
                    ways.setdefault(later, (state, joint))
            if len(self._known) > _MAX_REMEMBERED:
                self._known.clear()
            found = self._known[key] = frozenset(ways), ways
        return found

    def _listed_outcomes(
        self, player: int, state: int
    ) -> dict[tuple[int, Hashable], list[tuple[int, Joint]]]:
        """The next states and joint actions, by the player's action and observation."""
        expansion, found = self._world.expansion(state), defaultdict(list)
        joints = list(itertools.product(*(self._world.menu(state, p) for p in (0, 1))))
        columns = expansion.joints, expansion.observations[:, player], expansion.next_states
        for place, number, later in zip(*(column.tolist() for column in columns), strict=True):
            found[joints[place][player], self._observations[number]].append((later, joints[place]))
        return found

    def _step(
        self,
        state: pyspiel.State,
        player: int,
        seen: Hashable,
        earlier: int,
        joint: Joint,
        later: int,
    ) -> tuple[tuple[int, ...], pyspiel.State]:
        game, after = self._world.game, child(state, joint)
        if not after.is_chance_node():
            return (), after

        def fits(chance: tuple[int, ...], end: pyspiel.State) -> bool:
            is_there = self._world.numbers.get(game.factoring.key(end)) == later
            return is_there and split(game.seen(state, joint, chance, end)[player]) == seen

        hint = self._hints.get(key := (player, seen, earlier, joint, later), ())
        for action in hint:
            if not (after.is_chance_node() and (not earlier or action in after.legal_actions())):
                break
            after = after.child(action)
        else:
            is_decision = not (after.is_chance_node() or after.is_terminal())
            if is_decision and (not earlier or fits(hint, after)):
                return hint, after
        for outcome in game.outcomes(state, joint):
            if not outcome.is_end and fits(outcome.chance, outcome.after):
                self._hints[key] = outcome.chance
                return outcome.chance, outcome.after
        raise game.unequal_futures(state)
