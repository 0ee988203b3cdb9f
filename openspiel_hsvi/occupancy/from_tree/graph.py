"""The stage graph of a game that is given whole, in sequence form."""

import heapq
from dataclasses import dataclass, field

import numpy as np

from openspiel_hsvi.occupancy.envelope import stage_envelope
from openspiel_hsvi.occupancy.from_tree.merge import magnitude, match_equal
from openspiel_hsvi.occupancy.from_tree.split import Subgame, split
from openspiel_hsvi.occupancy.stage import Envelope, Stage
from openspiel_hsvi.runtime.arrays import Ints, Sparse, offsets
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.treeplex import SequenceForm


@dataclass(frozen=True, slots=True)
class _Link:
    successor: int
    scale: float
    embeddings: tuple[Ints, ...]


@dataclass(frozen=True, slots=True)
class _Draft:
    """A stage whose successors are still being matched."""

    head: SequenceForm
    magnitude: float
    links: list[_Link] = field(default_factory=list)


class TreeGraph:
    """A `StageGraph` in which equal subgames share a stage. Successors have higher numbers."""

    def __init__(self, form: SequenceForm, moves_per_stage: int, budget: Budget) -> None:
        self.scale = magnitude(form)
        drafts = _draft_stages(form, moves_per_stage, budget)
        self._embeddings = [[link.embeddings for link in draft.links] for draft in drafts]
        self._stages: dict[int, Stage] = {}
        self._envelopes: dict[int, Envelope] = {}
        for index in reversed(range(len(drafts))):
            budget.check()
            draft = drafts[index]
            envelopes = [self._envelopes[link.successor] for link in draft.links]
            self._stages[index] = _finish(draft, envelopes)
            self._envelopes[index] = stage_envelope(self._stages[index], envelopes)

    def __len__(self) -> int:
        return len(self._stages)

    def stage(self, index: int) -> Stage:
        return self._stages[index]

    def envelope(self, index: int) -> Envelope:
        return self._envelopes[index]

    def embedding(self, index: int, successor: int, player: int) -> Ints:
        """For each of the player's sequences in a successor's subgame, its number in the stage's.

        A stage's own sequences come first in its subgame, and the root's subgame is the game.
        """
        return self._embeddings[index][successor][player]

    def num_unmerged(self) -> int:
        """The number of stages that there would be without merging."""
        counts = [1] * len(self)
        for index in reversed(range(len(self))):
            counts[index] += sum(counts[successor] for successor in self.stage(index).successors)
        return counts[0]


def _draft_stages(form: SequenceForm, moves_per_stage: int, budget: Budget) -> list[_Draft]:
    """Splits each distinct subgame once, the largest first.

    In that order all subgames of one size are known when the first is needed, so they are compared
    together and none has to be kept for later.
    """
    drafts: list[_Draft] = []
    waiting: dict[tuple[int, int], list[tuple[_Draft, Subgame]]] = {}
    sizes: list[tuple[int, int]] = []  # a heap, negated

    def open_stage(form: SequenceForm) -> int:
        head, subgames = split(form, moves_per_stage)
        drafts.append(_Draft(head, magnitude(form)))
        for subgame in subgames:
            states = sum(treeplex.num_states for treeplex in subgame.form.treeplexes)
            size = -states, -len(subgame.form.payoffs.rows)
            if size not in waiting:
                heapq.heappush(sizes, size)
            waiting.setdefault(size, []).append((drafts[-1], subgame))
        return len(drafts) - 1

    budget.afford_sorting(len(form.payoffs.rows))
    open_stage(form)
    while sizes:
        group = waiting.pop(heapq.heappop(sizes))
        stages: dict[int, int] = {}
        for match in match_equal([subgame.form for _, subgame in group]):
            budget.check()
            parent, subgame = group[match.index]
            if match.original == match.index:
                stages[match.index] = open_stage(subgame.form)
            embeddings = subgame.embeddings
            if match.renumbering is not None:
                pairs = zip(embeddings, match.renumbering, strict=True)
                embeddings = tuple(embedding[order] for embedding, order in pairs)
            scale = magnitude(subgame.form) / parent.magnitude
            parent.links.append(_Link(stages[match.original], scale, embeddings))
    return drafts


def _finish(draft: _Draft, envelopes: list[Envelope]) -> Stage:
    """The stage of a draft, once its successors' envelopes are known."""
    ports, exits = [], []
    for player in (0, 1):
        counts = [envelope.num_inputs[player] for envelope in envelopes]
        inputs = [link.embeddings[player][:n] for link, n in zip(draft.links, counts, strict=True)]
        sequences = np.concatenate([np.zeros(0, np.int64), *inputs])
        ports.append(offsets(counts))
        exits.append(Sparse(np.arange(len(sequences)), sequences, np.ones(len(sequences))))
    rows, columns, values = draft.head.payoffs
    return Stage(
        treeplexes=draft.head.treeplexes,
        payoffs=Sparse(rows, columns, values / draft.magnitude),
        successors=np.array([link.successor for link in draft.links], np.int64),
        scales=np.array([link.scale for link in draft.links], np.float64),
        ports=tuple(ports),
        exits=tuple(exits),
    )
