"""A method and a file format, as small as they can be."""

import numpy as np

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.clipping import FormStart
from openspiel_hsvi.algorithms.sequence_method import SequenceMethod
from openspiel_hsvi.formats.matrix import zero_sum
from openspiel_hsvi.sequence_form.best_response import best_response


class FictitiousPlay(SequenceMethod):
    """Each player adds a best response to the other's average plan."""

    name, is_stalled = "fictitious-play", False

    def __init__(self, game, options, budget):
        super().__init__(game)
        self.iterations, self._sums = 0, self.strategies()

    def iterate(self):
        form = self.game.form
        for player, treeplex in enumerate(form.treeplexes):
            response = np.zeros(treeplex.num_sequences)
            response[best_response(form, player, self._sums[1 - player])[1]] = 1
            self._sums[player] = self._sums[player] + treeplex.plan(np.ones(1), response)
        self._offer(self._sums)
        self.iterations += 1


def fictitious_play(kind):
    return FormStart(FictitiousPlay)


def parse_rows(text, path):
    return zero_sum(np.array([row.split() for row in text.split("/")], float))


def parse_repeated(text, path, discount, budget):
    """The same rows, as a game that is played again and again."""
    payoffs = parse_rows(text, path).payoffs[0][None]
    return hsvi.POSG.markov_game(np.ones((*payoffs.shape, 1)), payoffs, 0, discount or 0.5)
