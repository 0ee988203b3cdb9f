"""The excessive gap technique (Nesterov, 2005), as Kroer, Farina and Sandholm (2018) run it.

Each player's best response is smoothed by mu times the dilated entropy. The plans keep the
*excessive gap condition*: the values of the two smoothed responses to them sum to at most 0. So the
gap is at most a constant times the mus. A step shrinks the larger mu by the share tau, and is tried
again with half of tau if it breaks the condition. Unlike in the paper, tau grows after a success.
"""

from collections.abc import Iterator

from openspiel_hsvi.problems.sequence_game import SequenceFormGame
from openspiel_hsvi.runtime.arrays import Floats

_GROWTH, _MOST_TAU = 1.1, 0.5
_ROUNDING = 1e-14


def egt(form: SequenceFormGame, mu: float | None = None) -> Iterator[list[Floats]]:
    """The first smoothing is mu, which is doubled until the condition holds."""
    if mu is None:
        mu = 0.01 * form.scale
    centres = [own.uniform() for own in form.treeplexes]

    def response(player: int, gradient: Floats, mu: float) -> Floats:
        return form.treeplexes[player].prox(centres[player], gradient / mu)

    def is_excessive(gradients: list[Floats], mus: list[float]) -> bool:
        parts = zip(form.treeplexes, centres, gradients, mus, strict=True)
        return sum(mu * own.prox_value(centre, g / mu) for own, centre, g, mu in parts) <= 0

    while True:
        y = response(1, form.gradient(1, centres[0]), mu)
        x = response(0, gradient := form.gradient(0, y), mu)
        plans, gradients, mus = [x, y], [gradient, form.gradient(1, x)], [mu, mu]
        if is_excessive(gradients, mus) or mu > form.scale / _ROUNDING:
            break
        mu *= 2
    yield plans

    tau = _MOST_TAU
    while tau > _ROUNDING and max(mus) > _ROUNDING * form.scale:
        p = int(mus[1] > mus[0])
        q, next_plans, next_gradients, next_mus = 1 - p, [*plans], [*gradients], [*mus]
        ahead = (1 - tau) * plans[p] + tau * response(p, gradients[p], mus[p])
        next_plans[q] = (1 - tau) * plans[q] + tau * response(q, form.gradient(q, ahead), mus[q])
        next_gradients[p], next_mus[p] = form.gradient(p, next_plans[q]), (1 - tau) * mus[p]
        # For the entropy, the paper's proximal step from the first response is this response.
        next_plans[p] = (1 - tau) * plans[p] + tau * response(p, next_gradients[p], next_mus[p])
        next_gradients[q] = form.gradient(q, next_plans[p])
        if is_excessive(next_gradients, next_mus):
            plans, gradients, mus = next_plans, next_gradients, next_mus
            tau = min(_GROWTH * tau, _MOST_TAU)
            yield plans
        else:
            tau /= 2
