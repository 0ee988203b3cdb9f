"""The unit of the entropic rules' default step sizes."""

from openspiel_hsvi.problems.sequence_game import SequenceFormGame


def unit_step(form: SequenceFormGame) -> float:
    """About the largest step at which the iterates stay stable, by experience and not by proof.

    A longer game allows larger steps, since its payoffs are spread over more decisions.
    """
    return max(sum(own.depth for own in form.treeplexes) - 1, 1) / form.scale
