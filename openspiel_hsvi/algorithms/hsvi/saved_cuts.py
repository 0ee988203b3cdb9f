"""Cuts as arrays, for policy files and checkpoints."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts import AnyCut, Cut, CutPool, SavedCut
from openspiel_hsvi.arrays import Document, Floats, Ints, columns_of, records_of
from openspiel_hsvi.occupancy.stage import Stage
from openspiel_hsvi.ordering import children_first


class OtherSearch(Exception):
    """A checkpoint's cuts belong to other stages than those that are built now."""


class _Record(NamedTuple):
    """A cut's strategy. Its plan and its uniform play list only their entries that are not 0."""

    sizes: Ints  # of those two
    plan_places: Ints
    plan_values: Floats
    uniform_places: Ints
    uniform_values: Floats
    successors: Ints
    links: Ints  # the numbers of earlier cuts
    weights: Floats


class _Row(NamedTuple):
    """What the search needs besides."""

    place: Ints  # the stage, and the cut's number
    reach: Floats
    values: Floats


def export_cuts(cuts: Sequence[AnyCut]) -> Document:
    """Each cut must come after those that it goes on with."""
    numbers, records = {cut: number for number, cut in enumerate(cuts)}, []
    for cut in cuts:
        plan, uniform = cut.plan, cut.uniform
        played, idle = plan.nonzero()[0], uniform.nonzero()[0]
        sizes = np.array([len(plan), len(uniform)])
        links = np.array([numbers[later] for later in cut.cuts], np.int64)
        records.append(
            _Record(
                sizes, played, plan[played], idle, uniform[idle], cut.successors, links, cut.weights
            )
        )
    return columns_of(records)


def cuts_of(saved: Document) -> list[SavedCut]:
    cuts: list[SavedCut] = []
    for own in records_of(_Record, saved):
        plan = int(own.sizes[0]), own.plan_places, own.plan_values
        uniform = int(own.sizes[1]), own.uniform_places, own.uniform_values
        later = tuple(cuts[link] for link in own.links.tolist())
        cuts.append(SavedCut(plan, uniform, own.successors, later, own.weights))
    return cuts


def export_pools(pools: Sequence[CutPool], stages: Iterable[Stage]) -> Document:
    """Pieces are saved only where a cut goes on with them. Lifting brings back the others."""
    players = []
    for pool in pools:
        own = [(stage, cut) for stage, cuts in pool.backed_up.items() for cut in cuts]
        cuts: list[AnyCut] = children_first((cut for _, cut in own), lambda cut: cut.cuts)
        numbers = {cut: number for number, cut in enumerate(cuts)}
        rows = [_Row(np.array([stage, numbers[cut]]), cut.reach, cut.values) for stage, cut in own]
        players.append({"cuts": export_cuts(cuts)} | columns_of(rows))
    return {"stages_sha256": _digest(stages), "players": players}


def restore_pools(pools: Sequence[CutPool], stages: Iterable[Stage], saved: Document) -> None:
    if saved["stages_sha256"] != _digest(stages):
        raise OtherSearch
    for pool, own in zip(pools, saved["players"], strict=True):
        cuts = cuts_of(own["cuts"])
        for (stage, number), reach, values in records_of(_Row, own):
            cut = cuts[number]
            later = np.empty(len(cut.cuts), object)
            later[:] = cut.cuts
            pool.add(
                int(stage),
                Cut(reach, values, cut.plan, cut.successors, later, cut.weights, cut.uniform),
            )


def _digest(stages: Iterable[Stage]) -> str:
    """A cut holds only for the stages that it was made for, with their order and their scales."""
    digest = hashlib.sha256()
    for stage in stages:
        treeplexes = (part for own in stage.treeplexes for part in (own.parents, own.starts))
        matrices = (part for own in (stage.payoffs, *stage.exits) for part in own)
        for array in (*treeplexes, *matrices, *stage.ports, stage.successors, stage.scales):
            digest.update(array.tobytes())
    return digest.hexdigest()
