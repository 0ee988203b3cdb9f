"""Small relatives of RockSample (Smith and Simmons, 2004), on a line."""

import numpy as np

from tests.support.pomdpx import declared, document, entries, function, state


def rocks(seed, count=2, slip=0.0, start="1 0 0 0"):
    """The text of a file. Cell k has rock k, the cell 3 is the exit, and the sensors are random.

    The actions go east, go west, sample, and check each rock.
    """
    generator, names = np.random.default_rng(seed), [f"r{k}_" for k in range(count)]
    variables = state("x", 4, True) + "".join(state(name, 2) for name in names)
    variables += declared("ActionVar", "a", 3 + count) + declared("ObsVar", "o", 2)
    variables += '<RewardVar vname="pay"/>'
    first = function("x0", "", entries(("-", start)))
    steps = [("* - -", "identity")]
    for x in range(3):
        steps += [(f"a0 {x} {x}", slip), (f"a0 {x} {x + 1}", 1 - slip)]
        steps += [(f"a1 {x} *", 0), (f"a1 {x} {max(x - 1, 0)}", 1)]
    moves, anything = function("x1", "a x0", entries(*steps)), " *" * count
    sights, pays = [(f"* *{anything} o0", 1)], [(f"a0 2{anything}", 3)]
    for k, name in enumerate(names):
        good, own = generator.uniform(0.3, 0.7), " *" * k + " -" + " *" * (count - k - 1)
        first += function(f"{name}0", "", entries(("-", f"{1 - good} {good}")))
        spoilt = entries(("* * - -", "identity"), (f"a2 {k} * -", "1 0"))
        moves += function(f"{name}1", f"a x0 {name}0", spoilt)
        for x in range(3):
            low, high = generator.uniform(0.6, 1, 2)
            sights.append((f"{3 + k} {x}{own} -", f"{low} {1 - low} {1 - high} {high}"))
        pays.append((f"a2 {k}{own}", "-10 10"))
    now, later = (" ".join(f"{name}{time}" for name in ["x", *names]) for time in (0, 1))
    seen = function("o", f"a {later}", entries(*sights))
    paid = function("pay", f"a {now}", entries(*pays, tag="ValueTable"), "Func")
    return document(variables, first, moves, seen, paid)
