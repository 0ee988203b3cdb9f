"""What the sequence forms without a matrix have in common."""

import abc
from functools import cached_property

from openspiel_hsvi.adapters.policies.sequences import Sequences

# What a string takes beside its characters, and the copies of it that reading a table makes.
_BYTES_PER_KEY, _SPELLINGS = 70, 3


class UnfoldedSequences(Sequences):
    """A sequence form without a matrix. It makes the states' keys only when they are asked for."""

    @abc.abstractmethod
    def key(self, player: int, state: int) -> str: ...

    @cached_property
    def keys(self) -> tuple[list[str], ...]:
        counts = [treeplex.num_states for treeplex in self.form.treeplexes]
        with self.problem.walker.limited() as budget:
            length = max(
                len(self.key(p, count - 1)) if count else 0 for p, count in enumerate(counts)
            )
            size = f"it has {sum(counts):,} information states to name"
            budget.reserve(sum(counts) * _SPELLINGS * (_BYTES_PER_KEY + length), size, 0.0)
            keys = list[str](), list[str]()
            for player, count in enumerate(counts):
                for state in range(count):
                    budget.poll()
                    keys[player].append(self.key(player, state))
        return keys
