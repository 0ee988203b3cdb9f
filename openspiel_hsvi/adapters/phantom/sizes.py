"""The size of a phantom game's sequence form, which is known before that is allocated."""

from dataclasses import replace

import numpy as np

from openspiel_hsvi.sequence_form.form import RESPONSES, FormRequest, Need
from openspiel_hsvi.sequence_form.phantom.board import Board, symmetries
from openspiel_hsvi.sequence_form.phantom.form import Outline

# Beside a folded game's regrets, a sequence of the whole one has its orbit and two weights.
_BYTES_BESIDE_FOLDED = 12


class Sizes:
    """The outline of the whole game, and that of the folded one if the request may use it."""

    def __init__(self, board: Board, request: FormRequest) -> None:
        # A board that fits the machine is counted to the end, so that a refusal can name a limit.
        request = replace(request, is_limited=False)
        identity = np.arange(board.size)[None]
        self.whole = Outline(board, identity, request)
        group = symmetries(board) if request.need.may_fold else identity
        self.folded = Outline(board, group, request) if len(group) > 1 else None

    def bytes_for(self, need: Need) -> float:
        whole, folded, sequences = self.whole, self.folded, sum(self.whole.sizes)
        if folded is None or not need.may_fold:
            return need.bytes_for(sequences, whole.num_states) + whole.num_bytes
        beside = self.bytes_for(RESPONSES) + _BYTES_BESIDE_FOLDED * sequences
        return need.bytes_for(sum(folded.sizes), folded.num_states) + folded.num_bytes + beside

    def require(self, request: FormRequest) -> None:
        counts = sum(self.whole.sizes), self.whole.num_states
        extra = self.bytes_for(request.need) - request.need.bytes_for(*counts)
        request.require(*counts, extra, is_exact=True)
