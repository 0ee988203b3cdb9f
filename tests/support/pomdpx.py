"""Writing `.pomdpx` files, and solving their models from the variables, without the reader."""

import itertools
from collections import defaultdict

import numpy as np


def entries(*rows, tag="ProbTable"):
    listed = (f"<Entry><Instance>{at}</Instance><{tag}>{own}</{tag}></Entry>\n" for at, own in rows)
    return f"<Parameter>\n{''.join(listed)}</Parameter>"


def diagram(top, **templates):
    kept = (f'<SubDAGTemplate id="{k}">{own}</SubDAGTemplate>\n' for k, own in templates.items())
    return f'<Parameter type="DD"><DAG>{top}</DAG>\n{"".join(kept)}</Parameter>'


def node(variable, **edges):
    listed = (f'<Edge val="{value}">{below}</Edge>' for value, below in edges.items())
    return f'<Node var="{variable}">{"".join(listed)}</Node>'


def function(variable, parents, parameter, tag="CondProb"):
    return f"<{tag}><Var>{variable}</Var><Parent>{parents or 'null'}</Parent>{parameter}</{tag}>\n"


def state(name, size, is_seen=False):
    head = f'vnamePrev="{name}0" vnameCurr="{name}1" fullyObs="{str(is_seen).lower()}"'
    return f"<StateVar {head}><NumValues>{size}</NumValues></StateVar>\n"


def declared(tag, name, size):
    return f'<{tag} vname="{name}"><NumValues>{size}</NumValues></{tag}>\n'


def document(variables, start, moves, sights, rewards, discount=0.9):
    sections = {
        "Discount": discount,
        "Variable": variables,
        "InitialStateBelief": start,
        "StateTransitionFunction": moves,
        "ObsFunction": sights,
        "RewardFunction": rewards,
    }
    body = "".join(f"<{tag}>{own}</{tag}>\n" for tag, own in sections.items() if own)
    return f'<pomdpx version="1.0">\n{body}</pomdpx>'


def plain(variables="", start=None, moves=None, sights="", rewards=None):
    """A file with the state variable x, if no other is declared, the action a, and the reward r."""
    return document(
        (variables or state("x", 2)) + declared("ActionVar", "a", 2) + '<RewardVar vname="r"/>',
        function("x0", "", entries(("-", "uniform"))) if start is None else start,
        moves or function("x1", "x0", entries(("- -", "identity"))),
        sights,
        rewards or function("r", "a", entries(("a1", 1), tag="ValueTable"), "Func"),
    )


class Network:
    """A random model with two variables of each kind. The agent sees x, and not y."""

    SIZES = {"x": 2, "y": 3, "a": 2, "b": 2, "o": 2, "p": 2}  # noqa: RUF012
    PARENTS = {  # noqa: RUF012
        "y0": "x0",
        "x0": "",
        "y1": "y0 x1 b",
        "x1": "a x0 y0",
        "o": "y1 a",
        "p": "b x1 y1",
        "r": "y0 a x0",
        "q": "o y1 b y0",
    }

    def __init__(self, seed):
        generator, self.tables = np.random.default_rng(seed), {}
        for name, parents in self.PARENTS.items():
            shape = [self.SIZES[own[0]] for own in self._axes(name)]
            table = generator.integers(0, 3, shape) * 1.0
            if name not in "rq":
                table[..., 0] += table.sum(axis=-1) == 0
                table /= table.sum(axis=-1, keepdims=True)
            self.tables[name] = table - (name == "r" and bool(parents))

    def text(self, form):
        own = {name: form(self, name) for name in self.PARENTS}
        for name, parameter in own.items():
            tag = "Func" if name in "rq" else "CondProb"
            own[name] = function(name, self.PARENTS[name], parameter, tag)
        variables = state("y", 3) + state("x", 2, True)
        variables += "".join(declared("ActionVar", name, 2) for name in "ab")
        variables += "".join(declared("ObsVar", name, 2) for name in "op")
        variables += '<RewardVar vname="r"/><RewardVar vname="q"/>'
        pairs = ("y0", "x0"), ("y1", "x1"), "op", "rq"
        return document(variables, *(own[first] + own[second] for first, second in pairs))

    def as_entries(self, name):
        """Nonsense everywhere, which slices along the first axis then overwrite."""
        table, others = self.tables[name], " -" * (self.tables[name].ndim - 1)
        rows = [("* " * table.ndim, 0.125)]
        rows += [(f"{k}{others}", " ".join(map(str, own.ravel()))) for k, own in enumerate(table)]
        return entries(*rows, tag="ValueTable" if name in "rq" else "ProbTable")

    def as_diagram(self, name):
        """The diagram branches from the last axis to the first, and has no edges to zeros."""

        def below(table, axes):
            if not axes:
                return f"<Terminal>{table}</Terminal>"
            prefix = {"a": "a", "b": "a", "o": "o", "p": "o"}.get(axes[-1], "s")
            slices = enumerate(np.moveaxis(table, -1, 0))
            edges = {f"{prefix}{k}": below(own, axes[:-1]) for k, own in slices if own.any()}
            return node(axes[-1], **edges)

        return diagram(below(self.tables[name], self._axes(name)))

    def value(self, steps):
        start = self.tables["x0"][:, None] * self.tables["y0"]
        return sum(self.value_from(x, start[x], steps) for x in range(2))

    def value_from(self, x, reach, steps):
        """By every history. `reach` has a weight for each y."""
        if steps == 0 or not reach.any():
            return 0.0
        return max(self._q(x, reach, steps, a, b) for a in range(2) for b in range(2))

    def _q(self, x, reach, steps, a, b):
        own, total, following = self.tables, 0.0, defaultdict(lambda: np.zeros(3))
        for y, x1, y1, o, p in itertools.product(*map(range, (3, 2, 3, 2, 2))):
            mass = reach[y] * own["x1"][a, x, y, x1] * own["y1"][y, x1, b, y1]
            mass *= own["o"][y1, a, o] * own["p"][b, x1, y1, p]
            total += mass * (own["r"][y, a, x] + own["q"][o, y1, b, y])
            following[x1, o, p][y1] += mass
        later = (self.value_from(seen[0], own, steps - 1) for seen, own in following.items())
        return total + 0.9 * sum(later)

    def _axes(self, name):
        return self.PARENTS[name].split() + [name] * (name not in "rq")
