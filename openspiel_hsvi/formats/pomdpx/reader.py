"""From a `.pomdpx` file to a flat POMDP, whose partitions are the fully observed variables."""

from pathlib import Path

import numpy as np
from scipy import sparse

from openspiel_hsvi.formats.pomdpx.elements import Element, parse_xml
from openspiel_hsvi.formats.pomdpx.factors import Cases, Factor, product, read_factors
from openspiel_hsvi.formats.pomdpx.parameters import Work
from openspiel_hsvi.formats.pomdpx.variables import (
    ACTION,
    NEXT,
    OBSERVATION,
    REWARD,
    STATE,
    Variables,
    flat_names,
)
from openspiel_hsvi.formats.sizes import afford_model
from openspiel_hsvi.formats.text import at_line, in_file
from openspiel_hsvi.models.limits import require_entries, require_reward_size, require_set_size
from openspiel_hsvi.models.momdp import MOMDP, are_implied
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.runtime.arrays import Floats, Ints, sum_by
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import require_discount

# Each section's group of variables, and the groups of their parents.
_SECTIONS = {
    "InitialStateBelief": (STATE, (STATE,)),
    "StateTransitionFunction": (NEXT, (STATE, ACTION, NEXT)),
    "ObsFunction": (OBSERVATION, (ACTION, NEXT, OBSERVATION)),
    "RewardFunction": (REWARD, (STATE, ACTION, NEXT, OBSERVATION)),
}
_OUTCOMES = "pairs of a transition and an observation"


def parse_pomdpx(text: str, path: Path, discount: float | None, budget: Budget) -> POMDP:
    with in_file(path):
        root = parse_xml(text, budget)
        if root.tag != "pomdpx":
            raise root.fault(f"the file starts with {root}, not <pomdpx>. Check its format.")
        root.parts("Description", "Discount", "Variable", *_SECTIONS)
        with at_line(root.line):
            return _Network(root, _discount(root, discount), budget).model()


def _discount(root: Element, default: float | None) -> float:
    if (element := root.optional("Discount")) is None:
        if default is None:
            raise root.fault(f"{root} lacks <Discount>. Add it, or give --discount or --horizon.")
        return default
    with at_line(element.line):
        require_discount(discount := element.number("Give one, such as 0.95."))
    return discount


class _Network:
    """The file's dynamic Bayesian network."""

    def __init__(self, root: Element, discount: float, budget: Budget) -> None:
        self._discount, self._budget, work = discount, budget, Work(budget)
        self._variables = variables = Variables(root.only("Variable"))
        self._size, self._num_actions = variables.size(STATE), variables.size(ACTION)
        self._seen = [variable for variable in variables.groups[STATE] if variable.is_seen]
        with at_line(root.only("Variable").line):
            require_entries(self._size * self._num_actions, "pairs of a state and an action")
        is_optional = {
            STATE: self._seen == variables.groups[STATE],
            OBSERVATION: not variables.groups[OBSERVATION],
        }
        self._factors: dict[int, list[Factor]] = {}
        for tag, (group, given) in _SECTIONS.items():
            section = root.optional(tag) if is_optional.get(group) else root.only(tag)
            self._factors[group] = (
                read_factors(section, variables, group, given, work) if section else []
            )
        fewest = self._size * self._num_actions
        for factor in self._factors[NEXT] + self._factors[OBSERVATION]:
            with at_line(factor.element.line):
                require_entries(fewest := fewest * factor.fewest, f"or more {_OUTCOMES}")
        afford_model(budget, self._size, fewest)

    def model(self) -> POMDP:
        groups, size, count = self._variables.groups, self._size, self._num_actions
        states, actions = flat_names(groups[STATE]), flat_names(groups[ACTION])
        start = self._start()
        # These have fewer factors as a rule, and so are refused sooner.
        signals = self._product(self._all(ACTION, NEXT), OBSERVATION, "entries of observations")
        moves = self._product(self._all(STATE, ACTION), NEXT, "transitions")
        rows = signals.members[ACTION] * size + signals.members[NEXT]
        arrivals = moves.members[ACTION] * size + moves.members[NEXT]
        require_entries(int(np.bincount(rows)[arrivals].sum()), _OUTCOMES)
        del rows, arrivals
        afford_model(self._budget, size, max(len(moves.chances), len(signals.chances)))

        rewards = self._rewards(moves)
        self._factors.clear()  # They may be as large as the model.
        transitions = _table(moves, (STATE, ACTION, NEXT), (size, count, size))
        del moves
        shape = count, size, self._variables.size(OBSERVATION)
        observations = _table(signals, (ACTION, NEXT, OBSERVATION), shape)
        del signals
        seen = flat_names(groups[OBSERVATION]) if groups[OBSERVATION] else ["none"]
        names = {"state_names": states, "action_names": actions, "observation_names": seen}
        tables = rewards, start, self._discount
        if not self._seen:
            return POMDP(transitions, observations, *tables, **names)  # type: ignore[arg-type]
        partitions, labels = self._partitions(), flat_names(self._seen)
        if not (groups[OBSERVATION] and are_implied(partitions, transitions, observations)):
            observations, names["observation_names"] = _with_partitions(
                observations, seen if groups[OBSERVATION] else None, partitions, labels
            )
        return MOMDP(partitions, labels, transitions, observations, *tables, **names)

    def _product(self, cases: Cases, group: int, what: str) -> Cases:
        return product(cases, group, self._factors[group], what, self._budget)

    def _all(self, *groups: int) -> Cases:
        members = np.indices([self._variables.size(group) for group in groups], np.int32)
        flat = members.reshape(len(groups), -1)
        return Cases(dict(zip(groups, flat, strict=True)), np.ones(flat.shape[1]))

    def _start(self) -> Floats:
        if not self._factors[STATE]:
            return np.full(self._size, 1 / self._size)
        cases = self._product(Cases({}, np.ones(1)), STATE, "states")
        return sum_by(cases.members[STATE].astype(np.int64), cases.chances, self._size)

    def _rewards(self, moves: Cases) -> Floats:
        """The expected sum of the reward functions, for each state and action."""
        total, cases = np.zeros(self._size * self._num_actions), {NEXT: moves}
        for factor in self._factors[REWARD]:
            self._budget.check()
            last = max((parent.group for parent in factor.parents), default=STATE)
            last = max(last, ACTION)
            if last not in cases and last == ACTION:
                cases[last] = self._all(STATE, ACTION)
            elif last not in cases:
                copy = Cases(dict(moves.members), moves.chances.copy())
                cases[last] = self._product(copy, OBSERVATION, _OUTCOMES)
            weighted, values = cases[last], factor.values_at(cases[last])
            with at_line(factor.element.line):
                require_reward_size(float(np.abs(values).max()))
            pairs = weighted.members[STATE] * self._num_actions + weighted.members[ACTION]
            total += sum_by(pairs, weighted.chances * values, len(total))
        return total.reshape(self._size, self._num_actions)

    def _partitions(self) -> Ints:
        partitions = np.zeros(self._size, np.int64)
        for variable in self._seen:
            partitions = partitions * variable.size + self._variables.values_of(variable)
        return partitions


def _table(cases: Cases, groups: tuple[int, ...], shape: tuple[int, ...]) -> sparse.coo_array:
    places = tuple(cases.members[group] for group in groups)
    return sparse.coo_array((cases.chances, places), shape)


def _with_partitions(
    observations: sparse.coo_array, names: list[str] | None, partitions: Ints, labels: list[str]
) -> tuple[sparse.coo_array, list[str]]:
    """The observations that also tell the partition, and their names."""
    actions, states, seen = observations.coords
    *shape, count = observations.shape
    require_set_size(count * len(labels), "observations, with the fully observed variables,")
    told = partitions[states] * count + seen
    table = sparse.coo_array(
        (observations.data, (actions, states, told)), (*shape, count * len(labels))
    )
    return table, [f"{label} {name}" for label in labels for name in names] if names else labels
