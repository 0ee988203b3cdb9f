"""The record of a run, which experiments write and plots read."""

import dataclasses
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from openspiel_hsvi.runtime.errors import shortened

MEASURED = "measured"  # the status of a policy
_LONGEST_NAME = 300


class TracePoint(NamedTuple):
    seconds: float
    iterations: int
    lower_bound: float
    upper_bound: float
    exploitability: float | None = None  # of the average, or of HSVI's policy, if it was measured
    last_exploitability: float | None = None  # of the last iterate, if the method has one


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    """A row of the results of `compare`: a method's run on a game, or a policy's measures.

    A measurement is None if the run did not get as far as making it.

    Attributes:
        game: The game's name in a mapping, or else its string or its path, as it was given.
        horizon: The one of the experiment's horizons that the run had, or None.
        method: The name of the method as it was asked for, or of the policy.
        status: "converged", another `stop_reason` of a `Result`, "refused" or "crashed". A
            policy that fits the game is "measured".
        lower_bound: The last lower bound on player 0's value, or the one that the policy achieves.
        upper_bound: The last upper bound on it.
        gap: The upper bound less the lower one.
        exploitability: The returned policy's NashConv over the number of players, if measured.
        seconds: The run's time, with reading and converting the game, and without measuring. A
            policy has none.
        iterations: The number of the method's iterations.
        peak_megabytes: The most memory that the run's process held.
        objective: "reward", or "cost" if the bounds are on player 0's expected cost.
        factoring: The name of the factoring on which the bounds rest, or None.
        discount: The discount that replaced a model file's own, or None.
        epsilon: The gap that the run was to reach.
        time_limit: The seconds that it was allowed.
        memory_limit: The gigabytes that it was allowed.
        cause: Why it was refused, was killed or crashed, or else "".
        run: The name of its file in the folder `runs`, without ".json".
        ran: The method that made the result, which for "auto" is another than `method`, or None.
        seed: The run's seed. It is None without `seeds`, and for a method that takes none.
        last_exploitability: Half the NashConv of the last iterate, if the method has iterates.
        conversion_seconds: The part of `seconds` before the first iteration, or None.
        game_text: The game's string or path, also if it has a name. None if it has neither.
        method_text: The method's text, also if it has a name. None for a policy or an object.
        policy: The policy's text, or an object's type in angle brackets. None for a method.
        remark: Which game the bounds are of, where its name leaves that open, or else "".
        head_to_head: If there are policies, player 0's exact expected return with this one in seat
            0, by the name of the method or the policy in seat 1. A return is minus a cost.
        head_to_head_cause: Why it has no such values though there are policies, or else "".
        trace: The bounds over time. Each point has `seconds`, `iterations`, `lower_bound`,
            `upper_bound`, the `exploitability` of the average strategy at that time or of HSVI's
            policy, and the `last_exploitability` of the last iterate. Those two are None where
            they were not measured.
        machine: The versions of the packages, and the hardware.
    """

    game: str
    horizon: int | None
    method: str
    status: str
    lower_bound: float | None = None
    upper_bound: float | None = None
    gap: float | None = None
    exploitability: float | None = None
    seconds: float | None = None
    iterations: int | None = None
    peak_megabytes: float | None = None
    objective: str | None = None
    factoring: str | None = None
    discount: float | None
    epsilon: float
    time_limit: float
    memory_limit: float
    cause: str = ""
    run: str
    ran: str | None = None
    seed: int | None = None
    last_exploitability: float | None = None
    conversion_seconds: float | None = None
    game_text: str | None = field(default=None, repr=False)
    method_text: str | None = field(default=None, repr=False)
    policy: str | None = None
    remark: str = field(default="", repr=False)
    head_to_head: dict[str, float] = field(default_factory=dict, repr=False)
    head_to_head_cause: str = field(default="", repr=False)
    trace: tuple[TracePoint, ...] = field(default=(), repr=False)
    machine: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def case(self) -> str:
        """The game with its horizon, if it has one, as in "hsvi_mabc, H=3"."""
        return brief(self.game) + ("" if self.horizon is None else f", H={self.horizon}")


def brief(game: str) -> str:
    """A game's name for people. One with long ranges is cut, and ends with a checksum of it all."""
    if len(game) <= _LONGEST_NAME:
        return game
    return f"{shortened(game, 80)} {zlib.crc32(game.encode(errors='replace')):08x}"


def has_failed(record: RunRecord) -> bool:
    return record.status in ("refused", "crashed")


def by_case(records: Sequence[RunRecord]) -> list[list[RunRecord]]:
    """The records of each game and horizon."""
    cases: dict[tuple[str, int | None], list[RunRecord]] = {}
    for record in records:
        cases.setdefault((record.game, record.horizon), []).append(record)
    return list(cases.values())


def by_method(records: Sequence[RunRecord]) -> dict[str, list[RunRecord]]:
    """The records of each method or policy. Within one case, they are its seeds."""
    methods: dict[str, list[RunRecord]] = {}
    for record in records:
        methods.setdefault(record.method, []).append(record)
    return methods


def ran_by(records: Sequence[RunRecord]) -> str:
    """A suffix such as ", by dcfr+", if other methods ran than the one that was asked for."""
    chosen = (run for run in records if (run.method_text or run.method) == "auto")
    others = dict.fromkeys(run.ran for run in chosen if run.ran and run.ran != run.method)
    return f", by {' or '.join(others)}" if others else ""


def record_of(fields: dict[str, Any]) -> RunRecord:
    """The inverse of `dataclasses.asdict`, also after a trip through JSON."""
    trace = tuple(TracePoint(*point) for point in fields.get("trace", ()))
    return dataclasses.replace(RunRecord(**fields), trace=trace)
