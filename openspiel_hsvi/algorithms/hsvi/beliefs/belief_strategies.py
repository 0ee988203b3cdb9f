"""The strategies that achieve the bounds on beliefs, for one history at a time."""

from collections import defaultdict
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.hull import (
    HULL_ARRAYS,
    Hull,
    Workspace,
    new_workspace,
    point_heights,
    project,
    projected_plan,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.lookahead import BoundsSnapshot, Lookahead, recovered
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import Controller
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import (
    export_bound,
    require_saved_array,
    sheets_in,
    snapshot,
)
from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.models.tabulation import Reports
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, sum_by
from openspiel_hsvi.runtime.compiled import kernel

_MAX_REMEMBERED = 20_000

Memory = TypeVar("Memory")


class _BeliefPlace(NamedTuple, Generic[Memory]):
    """The stage that a history leads to, and what the strategy remembers there."""

    layer: int
    block: int
    memory: Memory
    following: dict[tuple[int, int], Any]  # by player 0's action and observation


class _MemoryTracker(Generic[Memory]):
    """Carries a memory along player 0's history, which both players know."""

    def __init__(self, graph: BlockGraph) -> None:
        self._graph, self._remembered = graph, 0
        self._root: _BeliefPlace[Memory] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_root": None}

    def _place(self, history: PrivateHistory | list[Any]) -> _BeliefPlace[Memory] | None:
        """The history's place, or None if no reward can come or the strategy never goes there."""
        graph = self._graph
        if self._root is None or self._remembered > _MAX_REMEMBERED:
            self._root, self._remembered = _BeliefPlace(graph.top, graph.root, self._first(), {}), 0
        place = self._root
        for step in history:
            if step not in place.following:
                place.following[step] = self._step(place, *step)
                self._remembered += 1
            if (place := place.following[step]) is None:
                break
        return place

    def _step(
        self, place: _BeliefPlace[Memory], action: int, observation: int
    ) -> _BeliefPlace[Memory] | None:
        if (way := self._graph.branch(place.block, action, observation)) is None:
            return None
        layer, block = max(place.layer - 1, 0), int(self._graph.blocks.branch_blocks[way[1]])
        memory = self._after(place, *way, layer, block)
        return None if memory is None else _BeliefPlace(layer, block, memory, {})

    def _first(self) -> Memory:
        raise NotImplementedError

    def _after(
        self, place: _BeliefPlace[Memory], choice: int, branch: int, layer: int, block: int
    ) -> Memory | None:
        raise NotImplementedError


class ControllerStrategy(_MemoryTracker[dict[int, float]]):
    """Player 0's `HistoryStrategy`, whose memory is a distribution over the controller's nodes."""

    def __init__(
        self,
        graph: BlockGraph,
        controller: Controller,
        node: int,
        is_blind: bool,
        found: BoundsSnapshot | None = None,
    ) -> None:
        """`is_blind` says whether the first strategies repeat a choice, or else play uniformly.

        `found` has the bounds of the search on a POMDP that made the controller.
        """
        super().__init__(graph)
        self._found = found
        self._lookahead: Lookahead | None = None
        self._controller, self._node, self._is_blind = controller, node, is_blind

    @classmethod
    def load(cls, saved: Document, graph: BlockGraph) -> "ControllerStrategy":
        controller = Controller.load(saved, graph)
        controller.require_root(saved["node"], graph)
        return cls(graph, controller, saved["node"], saved["is_blind"])

    def __getstate__(self) -> dict[str, Any]:
        if (found := self._found) is not None:  # Without the sheets' free room.
            found = found._replace(
                alphas=found.alphas._replace(sheets=snapshot(found.alphas.sheets))
            )
        return super().__getstate__() | {"_found": found, "_lookahead": None}

    def export(self) -> Document:
        head = {"kind": "controller", "node": int(self._node), "is_blind": self._is_blind}
        return head | self._controller.export()

    def action_bounds(self, game: Dynamics, belief: Floats, step: int) -> Floats | None:
        if self._lookahead is None and self._is_blind:
            found = self._found or recovered(self._graph, self._controller, self._node)
            self._lookahead = Lookahead(self._graph, self._controller, found)
        return self._lookahead.action_bounds(game, belief, step) if self._lookahead else None

    def weights(self, history: PrivateHistory) -> Floats | None:
        if (place := self._place(history)) is None:
            return None
        first, end = self._graph.blocks.choice_starts[place.block : place.block + 2]
        weights = np.zeros(end - first)
        for weight, choice, _ in self._options(place):
            weights[choice - first] += weight
        return weights

    def _first(self) -> dict[int, float]:
        return {self._node: 1.0}

    def _after(
        self,
        place: _BeliefPlace[dict[int, float]],
        choice: int,
        branch: int,
        layer: int,
        block: int,
    ) -> dict[int, float] | None:
        nodes: dict[int, float] = defaultdict(float)
        number = branch - int(self._graph.blocks.branch_starts[choice])
        for weight, played, links in self._options(place):
            if played == choice and weight > 0:
                nodes[links if isinstance(links, int) else links[number]] += weight
        total = sum(nodes.values())
        return {node: weight / total for node, weight in nodes.items()} or None

    def _options(self, place: _BeliefPlace[dict[int, float]]) -> list[tuple[float, int, Any]]:
        """Each option's weight, its choice, and the node after each or every branch."""
        choices = range(*self._graph.blocks.choice_starts[place.block : place.block + 2].tolist())
        options: list[tuple[float, int, Any]] = []
        for node, share in place.memory.items():
            if node >= 0:
                options += [(share * w, c, links) for w, c, links in self._controller.options(node)]
            elif self._is_blind:
                options.append((share, choices[(-1 - node) % len(choices)], node))
            else:
                options += [(share / len(choices), choice, node) for choice in choices]
        return options


class HullStrategy(_MemoryTracker[Floats]):
    """Player 1's `HistoryStrategy`, whose memory is the plan of the points that bound the belief.

    Each point's plan concedes no more than its value, given the hull at the next beliefs, and the
    hull never rises. So the same holds for the mix. The mix may have more reach than the true one,
    which the Lipschitz term has paid for; the next belief is that of the mix.
    """

    def __init__(self, graph: BlockGraph, hull: Hull) -> None:
        super().__init__(graph)
        self._hull = Hull(
            hull.least, hull.corners.copy(), hull.corner_plans.copy(), snapshot(hull.sheets)
        )
        self._idle: list[Workspace] = []  # A query takes one, so no two threads share it.

    @classmethod
    def load(cls, saved: Document, graph: BlockGraph) -> "HullStrategy":
        slots, moves = len(graph.slot_states), int(graph.blocks.move_starts[-1])
        for name, width in zip(HULL_ARRAYS, (slots, slots, moves), strict=True):
            require_saved_array(saved[name], (graph.top + 1, width))
        least, corners, plans = (saved[name] for name in HULL_ARRAYS)
        return cls(graph, Hull(least, corners, plans, sheets_in(saved, point_heights(graph))))

    def export(self) -> Document:
        return {"kind": "hull"} | export_bound(self._hull, *HULL_ARRAYS)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_idle": []}

    def weights(self, history: PrivateHistory) -> Floats | None:
        graph, blocks = self._graph, self._graph.blocks
        reports = graph.game.observations[1]
        assert isinstance(reports, Reports)
        actions, seen, states = reports.parts[:, [told for _, told in history]].tolist()
        if (place := self._place(list(zip(actions, seen, strict=True)))) is None:
            return None
        slot = graph.slot(place.block, states[-1] if history else int(graph.game.start.argmax()))
        if slot is None:
            return None
        first_move = blocks.move_starts[blocks.slot_starts[place.block]]
        return place.memory[slice(*(blocks.move_starts[slot : slot + 2] - first_move))]

    def _first(self) -> Floats:
        return self._plan(self._graph.top, self._graph.root, self._graph.belief)

    def _after(
        self, place: _BeliefPlace[Floats], choice: int, branch: int, layer: int, block: int
    ) -> Floats | None:
        blocks = self._graph.blocks
        first = blocks.cell_offsets[choice] + blocks.move_starts[blocks.slot_starts[place.block]]
        starts = blocks.entry_starts[first : first + len(place.memory) + 1]
        entries = slice(starts[0], starts[-1])
        flows = np.repeat(place.memory, np.diff(starts)) * blocks.entry_chances[entries]
        ports = blocks.entry_ports[entries] + blocks.port_starts[blocks.branch_starts[choice]]
        is_in_branch = (blocks.port_starts[branch] <= ports) & (
            ports < blocks.port_starts[branch + 1]
        )
        places = blocks.port_slots[ports[is_in_branch]] - blocks.slot_starts[block]
        belief = sum_by(places, flows[is_in_branch], self._graph.size(block))
        return self._plan(layer, block, belief / belief.sum()) if belief.any() else None

    def _plan(self, layer: int, block: int, belief: Floats) -> Floats:
        graph, places = self._graph, np.flatnonzero(belief)
        first, end = graph.blocks.move_starts[graph.blocks.slot_starts[block : block + 2]]
        plan = np.empty(end - first)
        try:
            work = self._idle.pop()
        except IndexError:
            work = new_workspace(graph.most_states)
        while True:
            _plan_at(graph.blocks, self._hull, layer, block, places, belief[places], work, plan)
            if not work.wanted[0]:
                self._idle.append(work)
                return plan
            work = new_workspace(graph.most_states, int(work.wanted[0]))


@kernel
def _plan_at(
    blocks: Blocks,
    hull: Hull,
    layer: int,
    block: int,
    places: Ints,
    masses: Floats,
    work: Workspace,
    plan: Floats,
) -> None:
    project(blocks, hull, layer, block, places, masses, np.inf, work)
    projected_plan(blocks, hull, layer, block, places, masses, work, plan)
