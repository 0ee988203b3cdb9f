"""What the sequence forms without a matrix have in common."""

import abc
from functools import cached_property

from openspiel_hsvi.adapters.policies.sequences import Sequences


class UnfoldedSequences(Sequences):
    """Nothing is held for each state but numbers, unless a user asks for all the keys."""

    @abc.abstractmethod
    def key(self, player: int, state: int) -> str: ...

    @cached_property
    def keys(self) -> tuple[list[str], ...]:
        counts = [treeplex.num_states for treeplex in self.form.treeplexes]
        return tuple([self.key(p, state) for state in range(counts[p])] for p in (0, 1))
