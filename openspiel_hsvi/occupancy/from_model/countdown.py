"""The last steps before a horizon, as stages of the graph that the model has without one."""

import dataclasses

import numpy as np

from openspiel_hsvi.occupancy.from_model.graph import ModelGraph
from openspiel_hsvi.occupancy.from_model.relaxation import StateValues
from openspiel_hsvi.occupancy.stage import Envelope, Stage


class Countdown:
    """A `StageGraph` whose stages are those of `endless`, each with some steps to go.

    It has no root, and is searched from any stage. Those with no step to go pay nothing.
    """

    def __init__(self, endless: ModelGraph, values: StateValues, discount: float) -> None:
        self._endless, self._values, self._discount = endless, values, discount
        self.scale = endless.scale
        self.keys = [(0, 0)]  # for each stage, that of `endless` and the steps to go
        self._indices = {self.keys[0]: 0}
        self._envelopes: dict[int, Envelope] = {}

    def index(self, stage: int, steps: int) -> int:
        if (stage, steps) not in self._indices:
            self._indices[stage, steps] = len(self.keys)
            self.keys.append((stage, steps))
        return self._indices[stage, steps]

    def envelope(self, index: int) -> Envelope:
        if index not in self._envelopes:
            stage, steps = self.keys[index]
            self._envelopes[index] = self._endless.envelope_from(stage, self._values.values(steps))
        return self._envelopes[index]

    def stage(self, index: int) -> Stage:
        stage, steps = self._endless.stage(self.keys[index][0]), self.keys[index][1]
        later = np.array([self.index(k, steps - 1) for k in stage.successors.tolist()], np.int64)
        scales = np.full(len(later), self._discount)
        return dataclasses.replace(stage, successors=later, scales=scales)
