"""HSVI for the tree of an OpenSpiel game."""

from functools import partial

from openspiel_hsvi.algorithms.hsvi.cuts.bounds import CutBounds
from openspiel_hsvi.algorithms.hsvi.cuts.cut_strategy import sequence_weights
from openspiel_hsvi.algorithms.hsvi.cuts.saved import export_pools, has_stages, restore_pools
from openspiel_hsvi.algorithms.hsvi.search import Guarantee, Search
from openspiel_hsvi.algorithms.hsvi.search_method import Hsvi
from openspiel_hsvi.algorithms.hsvi.tactics import Tactics
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.occupancy.from_tree.folding import Folding, fold
from openspiel_hsvi.occupancy.from_tree.graph import TreeGraph
from openspiel_hsvi.occupancy.stage import Stage
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.matrices import MatrixSequences
from openspiel_hsvi.runtime.arrays import Document, Floats
from openspiel_hsvi.runtime.budget import Budget


class TreeHsvi(Hsvi[Search]):
    """The `Method` that searches the stage graph of a game's tree."""

    kind = "tree"

    def __init__(self, game: MatrixSequences, options: Options, budget: Budget) -> None:
        self._game, self._options, self._budget = game, options, budget
        self._use(fold(game.form, budget))

    def _use(self, folding: Folding) -> None:
        moves_per_stage, budget = int(self._options.moves_per_stage), self._budget
        self._folding, self._graph = folding, TreeGraph(folding.form, moves_per_stage, budget)
        self._bounds = CutBounds(self._graph, self._options.lp_solver, budget)
        self._search = Search(self._bounds, budget, Tactics())

    def bounds(self) -> tuple[float, float]:
        first, second = self._search.guarantees
        return 0.0 - (first.value + self._game.margin), second.value + self._game.margin

    def policy(self) -> CertifiedPolicy:
        return self._game.deferred_policy(partial(self._strategies, self._search.guarantees))

    def strategies(self) -> list[Floats]:
        return self._strategies(self._search.guarantees)

    def export(self) -> Document:
        return export_pools(self._bounds.pools, self._stages())

    def restore(self, saved: Document) -> None:
        if self._folding.form is not self._game.form and not has_stages(
            saved, self._stages().values()
        ):
            # The cuts of format 1 are those of the whole game, and its search goes on there.
            self._use(Folding.identity(self._game.form))
        restore_pools(self._bounds.pools, self._stages(), saved)
        self._search.offer(self._bounds.first_guarantees())

    def _stages(self) -> dict[int, Stage]:
        return {index: self._graph.stage(index) for index in range(len(self._graph))}

    def _strategies(self, guarantees: tuple[Guarantee, ...]) -> list[Floats]:
        folding, strategies = self._folding, []
        for player, guarantee in enumerate(guarantees):
            size = folding.form.treeplexes[player].num_sequences
            weights = sequence_weights(self._graph, player, guarantee.strategy, size)
            strategies.append(folding.unfolded(player, weights))
        return strategies
