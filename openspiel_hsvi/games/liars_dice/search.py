"""HSVI for Liar's Dice, on stages that are made from the hands and the bids.

The rolls of both players together are too many to step as world states.
"""

import itertools
import math
import random
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, spelled
from openspiel_hsvi.adapters.factoring.origins import Lineage, Origin
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.algorithms.hsvi.cuts.bounds import CutBounds
from openspiel_hsvi.algorithms.hsvi.cuts.cut_strategy import CutStrategy
from openspiel_hsvi.algorithms.hsvi.cuts.saved import export_pools, restore_pools
from openspiel_hsvi.algorithms.hsvi.search import Search
from openspiel_hsvi.algorithms.hsvi.search_method import Hsvi
from openspiel_hsvi.algorithms.hsvi.tactics import Tactics
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.games.liars_dice.stages import Bidding, BiddingGraph
from openspiel_hsvi.models.chance import TOLERANCE
from openspiel_hsvi.occupancy.stage import Stage
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.factored import observing_policy
from openspiel_hsvi.problems.kinds import FactoredProblem
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, OtherSearch

# Each bid is called by each player after so many random deals.
_DEALS_PER_BID = 4


# The bids end every trajectory, so an iteration can aim for much at once.
# The first bid's LP is by far the largest, so many trajectories share each of its solutions.
# The first iterations are short all the same, since only their ends move the bounds.
_TACTICS = Tactics(trajectories=128.0, caution=0.5, target=1e-3, first_trajectories=2.0)


class Dice:
    """The rules of Liar's Dice as tables of hands and bids, spot-checked against OpenSpiel.

    The observations are numbered as a `Bidding` has them, and named by moves as a `World`'s are.
    """

    def __init__(self, game: FactoredGame, budget: Budget) -> None:
        parameters = game.game.get_parameters()
        count, self._sides = parameters["numdice"], parameters["dice_sides"]
        self.game = game
        self.hands = list(itertools.combinations_with_replacement(range(self._sides), count))
        bids = np.arange(2 * count * self._sides)
        if parameters["bidding_rule"] == "reset-face":
            quantities, faces = np.divmod(bids, self._sides)
        else:
            faces, quantities = np.divmod(bids, 2 * count)
        budget.reserve(16 * len(bids) * len(self.hands))
        shown = np.array([np.bincount(hand, minlength=self._sides) for hand in self.hands]).T
        shown[:-1] += shown[-1]  # The highest face is wild.
        self.needed: Ints = quantities + 1  # (bids,)
        self.matches: Ints = shown[faces]  # (bids, hands)
        self.chances: Floats = np.array([_orders(hand) / self._sides**count for hand in self.hands])

        dealt = [Origin(0, OPENING, hand * 2) for hand in self.hands]
        opened = [Origin(1, (bid, IDLE), ()) for bid in bids.tolist()]
        raised = [Origin(2, (IDLE, bid), ()) for bid in bids[1:].tolist()]
        self.lineage = Lineage()
        for move in (dealt[0], opened[0]):
            self.lineage.add(move.parent, move[1:])
        self.sightings = [(move, 0) for move in (*dealt, *opened, *raised)]
        self.observations: dict[Hashable, int] = {}
        with game.guarded():
            SpotChecks(game, budget).play_out()
            self._spot_check(budget)
            states = origins.retrace(game, self.lineage.path(2))
            for number, sighting in enumerate(self.sightings):
                budget.check()
                self.observations[origins.observation(game, states, *sighting)] = number

    def _spot_check(self, budget: Budget) -> None:
        """Has each player call every bid, which random play would seldom reach."""
        generator, call = random.Random(0), len(self.needed)
        for bid, caller, _ in itertools.product(range(call), (0, 1), range(_DEALS_PER_BID)):
            budget.check()
            if bid == caller == 0:  # Player 0 makes the first bid.
                continue
            hands = [generator.randrange(len(self.hands)) for _ in range(2)]
            state = self._dealt(hands, generator)
            menu = list(range(call))
            for action in [bid] if caller else [generator.randrange(bid), bid]:
                self._require(state.legal_actions() == menu, state, "legal actions")
                state.apply_action(action)
                menu = list(range(action + 1, call + 1))
            self._require(state.legal_actions(caller) == menu, state, "legal actions")
            state.apply_action(call)
            payoffs = [1.0, -1.0] if caller else [-1.0, 1.0]
            is_true = self.matches[bid, hands].sum() >= self.needed[bid]
            self._require(state.returns() == payoffs[:: 1 if is_true else -1], state, "payoffs")

    def _dealt(self, hands: list[int], generator: random.Random) -> pyspiel.State:
        state = self.game.game.new_initial_state()
        fair = [(face, 1 / self._sides) for face in range(self._sides)]
        for hand in hands:
            for face in generator.sample(self.hands[hand], len(self.hands[hand])):
                is_fair = state.is_chance_node() and state.chance_outcomes() == fair
                self._require(is_fair, state, "chances")
                state.apply_action(face)
        return state

    def _require(self, holds: bool, state: pyspiel.State, what: str) -> None:
        if not holds:
            raise InputError(
                f"{self.game.name}: the {what} of the history {spelled(state)} are not those that "
                "the factoring LiarsDice leads to. Pass --factoring none, or a factoring of yours."
            )


def _orders(hand: tuple[int, ...]) -> int:
    """The number of rolls that give a hand."""
    return math.factorial(len(hand)) // math.prod(map(math.factorial, Counter(hand).values()))


class DiceHsvi(Hsvi[Search]):
    """HSVI on the stages of `Bidding`, which steps no world state."""

    kind = "model"

    def __init__(self, problem: FactoredProblem, options: Options, budget: Budget) -> None:
        self._problem, self._dice = problem, Dice(problem.rules, budget)
        self._rules = Bidding(self._dice.chances, self._dice.matches, self._dice.needed)
        self._graph = BiddingGraph(self._rules, budget)
        self._bounds = CutBounds(self._graph, options.lp_solver, budget)
        self._search = Search(self._bounds, budget, _TACTICS._replace(enough=0.8 * options.epsilon))
        # Rounding costs far less, but a checkpoint may bring the cuts of merged classes.
        self._margin = 8 * TOLERANCE * (self._rules.num_bids + 2)

    def bounds(self) -> tuple[float, float]:
        first, second = (guarantee.value + self._margin for guarantee in self._search.guarantees)
        return 0.0 - first, second

    def policy(self) -> CertifiedPolicy:
        guarantees = enumerate(self._search.guarantees)
        strategies = [CutStrategy(self._rules.side, p, own.strategy) for p, own in guarantees]
        return observing_policy(self._problem, self._dice, strategies)

    def export(self) -> Document:
        stages = self._stages(sorted(self._graph.built))
        return {"stages": list(stages), "rungs": [export_pools(self._bounds.pools, stages)]}

    def restore(self, saved: Document) -> None:
        if "journal" in saved:
            saved = self._migrated(saved)
        (pools,) = saved["rungs"]
        restore_pools(self._bounds.pools, self._stages(saved["stages"]), pools)
        self._search.offer(self._bounds.first_guarantees())

    def _stages(self, indices: list[int]) -> dict[int, Stage]:
        if not set(indices) <= set(range(2 + 2 * self._rules.num_bids)):
            raise OtherSearch
        return {index: self._graph.stage(index) for index in indices}

    def _migrated(self, saved: Document) -> Document:
        """Renumbers a checkpoint of a search over world states, which has the same stages.

        Its deal shares the chances out differently, but the scale of a root's cut does not matter.
        """
        if saved["limits"]:  # Its cuts are those of relaxations.
            raise OtherSearch
        numbers, built = [0], set()
        for _, index in saved["journal"].tolist():
            if index < 0:
                raise ValueError("its journal is damaged")
            if index >= len(numbers):
                raise OtherSearch
            built.add(numbers[index])
            later = self._rules.successors(numbers[index]).tolist()
            numbers = list(dict.fromkeys(numbers + later))
        (rung,), players = saved["rungs"], []
        for section in rung["players"]:
            if "place" in section:
                places = section["place"]["values"].copy()
                places[::2] = [numbers[index] for index in places[::2].tolist()]
                section = section | {"place": section["place"] | {"values": places}}
            players.append(section)
        stages = self._stages(sorted(built))
        return {"stages": list(stages), "rungs": [export_pools((), stages) | {"players": players}]}
