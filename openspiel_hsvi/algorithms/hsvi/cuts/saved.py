"""Cuts as arrays, for policy files and checkpoints."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut import AnyCut, Cut, SavedCut
from openspiel_hsvi.algorithms.hsvi.cuts.pool import CutPool
from openspiel_hsvi.models.limits import MAX_ENTRIES
from openspiel_hsvi.occupancy.stage import Stage
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, columns_of, records_of
from openspiel_hsvi.runtime.errors import OtherSearch
from openspiel_hsvi.runtime.ordering import children_first


class _CutRecord(NamedTuple):
    """A cut's strategy. Its plan and its uniform play list only their entries that are not 0."""

    sizes: Ints  # of the plan and of the uniform play
    plan_places: Ints
    plan_values: Floats
    uniform_places: Ints
    uniform_values: Floats
    successors: Ints
    links: Ints  # the numbers of earlier cuts
    weights: Floats


class _PoolRow(NamedTuple):
    """What the search needs of a cut besides its strategy."""

    place: Ints  # the stage, and the cut's number
    reach: Floats
    values: Floats


def export_cuts(cuts: Sequence[AnyCut]) -> Document:
    """The cuts' strategies as arrays. Each cut must come after those that it goes on with."""
    numbers, records = {cut: number for number, cut in enumerate(cuts)}, []
    for cut in cuts:
        plan, uniform = cut.plan, cut.uniform
        played, idle = plan.nonzero()[0], uniform.nonzero()[0]
        sizes = np.array([len(plan), len(uniform)])
        links = np.array([numbers[later] for later in cut.cuts], np.int64)
        records.append(
            _CutRecord(
                sizes, played, plan[played], idle, uniform[idle], cut.successors, links, cut.weights
            )
        )
    return columns_of(records)


def cuts_of(saved: Document) -> list[SavedCut]:
    """The inverse of `export_cuts`. Raises `ValueError` if the arrays are damaged."""
    cuts: list[SavedCut] = []
    records = records_of(_CutRecord, saved)
    _require_records(saved)
    for record in records:
        plan = int(record.sizes[0]), record.plan_places, record.plan_values
        uniform = int(record.sizes[1]), record.uniform_places, record.uniform_values
        later = tuple(cuts[link] for link in record.links.tolist())
        cuts.append(SavedCut(plan, uniform, record.successors, later, record.weights))
    return cuts


def _require_records(saved: Document) -> None:
    """Checks that each vector's entries lie within it, and each link has a weight."""
    if not saved:
        return
    starts, values = (
        {name: saved[name][part] for name in _CutRecord._fields} for part in ("starts", "values")
    )
    is_sound = np.array_equal(starts["links"], starts["weights"])
    is_sound &= np.array_equal(starts["links"], starts["successors"])
    for vector, sizes in zip(("plan", "uniform"), values["sizes"].reshape(-1, 2).T, strict=True):
        places, entries = f"{vector}_places", f"{vector}_values"
        is_sound &= np.array_equal(starts[places], starts[entries]) and sizes.max() <= MAX_ENTRIES
        is_sound &= bool((values[places] < sizes.repeat(np.diff(starts[places]))).all())
    for name, array in values.items():
        is_whole = not name.endswith(("values", "weights"))
        is_sound &= bool(((array >= 0) & (array < np.inf)).all()) and not (
            is_whole and array.dtype.kind == "f"
        )
    if not is_sound:
        raise ValueError("its cuts are damaged")


def export_pools(pools: Sequence[CutPool], stages: Mapping[int, Stage]) -> Document:
    """Both pools as arrays. Lifting brings back the pieces that no cut goes on with."""
    players = []
    for pool in pools:
        placed = [(stage, cut) for stage, cuts in pool.backed_up.items() for cut in cuts]
        cuts: list[AnyCut] = children_first((cut for _, cut in placed), lambda cut: cut.cuts)
        numbers = {cut: number for number, cut in enumerate(cuts)}
        rows = [
            _PoolRow(np.array([stage, numbers[cut]]), cut.reach, cut.values)
            for stage, cut in placed
        ]
        players.append({"cuts": export_cuts(cuts)} | columns_of(rows))
    return {"stages_sha256": _digest(stages.values()), "players": players}


def has_stages(saved: Document, stages: Iterable[Stage]) -> bool:
    """Whether the saved cuts were made for these stages."""
    return saved["stages_sha256"] == _digest(stages)


def restore_pools(pools: Sequence[CutPool], stages: Mapping[int, Stage], saved: Document) -> None:
    """The inverse of `export_pools`. Raises `OtherSearch` if the cuts are of other stages."""
    if not has_stages(saved, stages.values()):
        raise OtherSearch
    for player, (pool, section) in enumerate(zip(pools, saved["players"], strict=True)):
        cuts, rows = cuts_of(section["cuts"]), records_of(_PoolRow, section)
        _require_fit(cuts, rows, stages, player)
        for (stage, number), reach, values in rows:
            cut = cuts[number]
            later = np.empty(len(cut.cuts), object)
            later[:] = cut.cuts
            pool.add(
                int(stage),
                Cut(reach, values, cut.plan, cut.successors, later, cut.weights, cut.uniform),
            )


def _require_fit(
    cuts: list[SavedCut], rows: list[_PoolRow], stages: Mapping[int, Stage], player: int
) -> None:
    """Raises `ValueError` unless the cuts fit their stages, since kernels check no index."""
    places = {}
    for (index, number), reach, values in rows:
        own, other = stages[index].treeplexes[player], stages[index].treeplexes[1 - player]
        fits = (len(reach), len(values)) == (own.num_inputs, other.num_inputs)
        if not (fits and np.isfinite(values).all() and ((reach >= 0) & (reach < np.inf)).all()):
            raise ValueError("a cut does not fit its stage")
        places[cuts[number]] = index
    for cut in reversed(cuts):
        stage = stages[places[cut]]
        sizes = cut.sparse_plan[0], cut.sparse_uniform[0]
        if sizes != (stage.treeplexes[player].num_sequences, stage.num_ports(player)):
            raise ValueError("a cut does not fit its stage")
        for later, index in zip(cut.cuts, stage.successors[cut.successors].tolist(), strict=True):
            if places.setdefault(later, index) != index:
                raise ValueError("a cut goes on in the wrong stage")


def _digest(stages: Iterable[Stage]) -> str:
    """A digest of the stages, in order and with their scales. A cut holds only for its own."""
    digest = hashlib.sha256()
    for stage in stages:
        treeplexes = (part for each in stage.treeplexes for part in (each.parents, each.starts))
        matrices = (part for each in (stage.payoffs, *stage.exits) for part in each)
        for array in (*treeplexes, *matrices, *stage.ports, stage.successors, stage.scales):
            digest.update(array.tobytes())
    return digest.hexdigest()
