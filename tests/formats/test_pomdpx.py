import gzip
import itertools
import random
import re

import numpy as np
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.formats.pomdpx import parameters
from openspiel_hsvi.problems.converting import model_for_file
from openspiel_hsvi.problems.spec import GameSpec
from tests.support.models import GAMES, corpus
from tests.support.pomdpx import (
    Network,
    declared,
    diagram,
    entries,
    function,
    node,
    plain,
    state,
)

FORD = (GAMES / "ford.pomdpx").read_text()
ONE = "<Terminal>1</Terminal>"
RANDOM_FORD = FORD.replace("hill</Instance> <ProbTable>1", "-</Instance> <ProbTable>0.25 0.75 0")


@pytest.fixture(params=["filled", "listed"])
def read(request, load, monkeypatch):
    """Reads a text in each of the two ways in which tables are built."""
    if request.param == "listed":
        monkeypatch.setattr(parameters, "_MOST_DENSE_CELLS", 0)
    return lambda text: load(text, "game.pomdpx")


def shorthand(kind, variable, more=""):
    return f'<SubDAG type="{kind}" var="{variable}" {more}/>'


def template(name):
    return f'<SubDAG type="template" idref="{name}"/>'


@pytest.mark.parametrize("form", [Network.as_entries, Network.as_diagram])
@pytest.mark.parametrize("seed", range(3))
def test_a_random_network_has_its_value_by_brute_force(read, form, seed):
    network = Network(seed)
    result = hsvi.solve(read(network.text(form)), epsilon=1e-7, horizon=2)
    assert result.converged
    assert result.lower_bound <= network.value(2) <= result.upper_bound


def test_the_example_has_the_tables_that_it_describes(read):
    model = read(FORD)
    assert model.state_names[:3] == ("hill low", "hill high", "bank low")
    assert model.observation_names[:3] == ("hill calm", "hill rough", "bank calm")
    assert model.start.tolist() == [0.5, 0.5, 0, 0, 0, 0]
    assert model.transitions.toarray()[2:4, 1].tolist() == [
        [0, 0, 0, 0, 0.9, 0.1],
        [0, 0, 0.2, 0.8, 0, 0],
    ]
    assert model.observations.toarray()[0, 3].tolist() == [0, 0, 0.1, 0.9, 0, 0]
    assert model.rewards.T.tolist() == [[0] * 6, [0, 0, 10, -20, 0, 0]]


def test_variables_that_the_agent_can_work_out_are_left_out_of_the_observation(read):
    model = read(FORD.replace("walk bank low -", "walk bank * -"))
    assert model.observation_names == ("calm", "rough")


def test_the_shorthands_of_a_diagram(read):
    kept = shorthand("persistent", "x1")
    jump = node("x0", s0=kept, s1=shorthand("deterministic", "x1", 'val="s0"'), s2=template("any"))
    moves = diagram(node("a", a0=kept, a1=jump), any=shorthand("uniform", "x1"))
    table = read(plain(state("x", 3), moves=function("x1", "a x0", moves))).transitions.toarray()
    assert table[:, 0].tolist() == np.eye(3).tolist()
    assert table[:, 1].tolist() == [[1, 0, 0], [1, 0, 0], [1 / 3] * 3]


@pytest.mark.parametrize(
    "start",
    [
        entries(("s1 -", "uniform")),
        entries(("- -", "0 0 0 0.333333 0.333333 0.333333")),
        diagram(node("x0", s0="<Terminal>0</Terminal>", s1=shorthand("uniform", "y0"))),
    ],
)
def test_one_function_may_define_several_variables(read, start):
    moves = function("y1 x1", "y0 x0", entries(("- - - -", "identity")))
    model = read(plain(state("x", 2) + state("y", 3), function("x0 y0", "", start), moves))
    assert model.start == pytest.approx([0, 0, 0, 1 / 3, 1 / 3, 1 / 3])
    assert model.transitions.toarray()[:, 0].tolist() == np.eye(6).tolist()


def test_an_mdp_needs_no_start_and_no_observations(read):
    rewards = function("r", "a x0", entries(("- -", "1 0 0 3"), tag="ValueTable"), "Func")
    result = hsvi.solve(read(plain(state("x", 2, True), start="", rewards=rewards)))
    assert result.lower_bound <= (1 + 3) / 2 / 0.1 <= result.upper_bound < 20.01
    assert result.policy.decision(0, [(None, "s1")]) == {"a0": 0, "a1": 1}
    assert result.policy.decision(0, [(None, "s0"), ("a0", "s0")]) == {"a0": 1, "a1": 0}


@pytest.mark.parametrize("seed", range(5))
def test_the_last_entry_that_covers_a_cell_counts(read, seed):
    generator, table, rows = np.random.default_rng(seed), np.zeros((3, 2)), []
    for _ in range(8):
        words = [generator.choice(["*", "-", "0", "1", "0", "1"]) for _ in range(2)]
        shape = [size if word == "-" else 1 for word, size in zip(words, (3, 2), strict=True)]
        values = generator.integers(0, 3, shape)
        box = (slice(None) if word in "*-" else slice(int(word), int(word) + 1) for word in words)
        table[tuple(box)] = values
        rows.append((" ".join(words), " ".join(map(str, values.ravel()))))
    rewards = function("r", "x0 a", entries(*rows, tag="ValueTable"), "Func")
    assert read(plain(state("x", 3), rewards=rewards)).rewards.tolist() == table.tolist()


def test_a_table_too_large_to_fill_in_is_read_as_a_list(load):
    moves = function("x1", "a x0", entries(("* - -", "identity"), ("a1 * *", 0), ("a1 * s7", 1)))
    table = load(plain(state("x", 30_000), moves=moves), "ring.pomdpx").transitions
    assert table.coords[2].tolist() == [later for s in range(30_000) for later in (s, 7)]


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(FORD.encode(), mtime=0),
        FORD.replace("UTF-8", "UTF-16").encode("utf-16"),
        FORD.replace("UTF-8", "ISO-8859-1").replace("walker", "Wanderer\xe9").encode("latin-1"),
        ("\n\n" + FORD).replace("\n", "\r\n").encode("utf-8-sig"),
        FORD.replace("0.9 0.1", "9e-1 <!-- or so --> <![CDATA[+.1]]>").encode(),
    ],
    ids=range(5),
)
def test_a_file_may_be_saved_in_other_ways(tmp_path, data):
    (tmp_path / "ford.POMDPX.gz").write_bytes(data)
    assert hsvi.read_model(tmp_path / "ford.POMDPX.gz") == hsvi.read_model(GAMES / "ford.pomdpx")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<pomdpx ", '<!DOCTYPE p [<!ENTITY a "b">]><pomdpx ', ":2: a DOCTYPE is not read"),
        ("A walker", "&walker;", ":4: .*undefined entity"),
        ("</Discount>", "</discount>", ":8: .*mismatched tag"),
        (">0.9<", ">0,9<", ':8: "0,9" is not a number'),
        (">0.9<", ">1.5<", ":8: the discount cannot be 1.5"),
        ("<Discount>0.9</Discount>", "", ":2: <pomdpx> lacks <Discount>"),
        ("<Variable>", "<Discount>1</Discount><Variable>", ":10: .*Keep one"),
        ("<Variable>", "<Horizon/><Variable>", ":10: <Horizon> cannot stand in <pomdpx>"),
        ("fullyObs=", "fullyobs=", ":11: .*Did you mean fullyObs"),
        ('"true"', '"yes"', ':11: fullyObs cannot be "yes"'),
        ("low high", "low low", ":15: <ValueEnum> must list different names"),
        ('vname="sight"', 'vname="action"', ':18: line 17 has declared "action"'),
        ('<RewardVar vname="reward"/>', "", ":10: <Variable> lacks a <RewardVar>"),
        ("<Var>place_0", "<Var>place_1", ':24: "place_1" is a vnameCurr'),
        ("<Var>water_0", "<Var>water", ':30: "water" is no variable. Did you mean'),
        (">hill<", ">hil<", ':26: "hil" is no value of "place_0"'),
        (">hill<", ">hill low<", ":26: <Instance> needs 1 words"),
        (">1</Prob", ">0.5</Prob", ':23: the probabilities of "place_0" sum to 0.5'),
        ("* - * -", "* - - -", ":41: identity needs"),
        ("* - * -", "* * * *", ":41: identity needs"),
        ("0 1 0", "0 1", ":42: <ProbTable> has 2 numbers, and needs 3"),
        ("0 1 0", "-1 2 0", ":42: -1 is no probability"),
        ("0 1 0", "0 nan 0", ':42: "nan" is not a number'),
        ("0.2 0.8", "0.2 0.7", ":46: .* given water_0 = high sum to 0.9"),
        ("action place_1 water_1", "action place_1 water_0", ':56: "water_0" is a vnamePrev'),
        ("action place_1 water_1", "action place_1 place_1", ":55: a variable stands twice"),
        ('"DD"', '"CONT"', ':68: the type "CONT" is not supported'),
        (' type="DD"', "", ":69: <DAG> cannot stand in <Parameter>"),
        ('val="walk"', 'val="watch"', ":72: an earlier edge"),
        ('var="place_0"', 'var="place_1"', ':73: "place_1" is not among'),
        ('idref="wading"', 'idref="waiting"', ":74: .* no <SubDAGTemplate>"),
        ("<Terminal>10</Terminal>", template("wading"), "the templates refer to themselves"),
        ("<Terminal>10</Terminal>", node("action", walk=ONE), ":81: .* has branched on"),
        ("<Terminal>0</Terminal>", shorthand("uniform", "water_0"), ":71: a uniform <SubDAG>"),
        (">10<", ">1e200<", ":66: a payoff of size"),
    ],
)
def test_a_fault_is_named_with_its_line(load, old, new, message):
    assert old in FORD
    with pytest.raises(hsvi.InputError, match=message):
        load(FORD.replace(old, new, 1), "ford.pomdpx")


def test_each_variable_is_defined_once_and_without_a_cycle(load):
    copy = entries(("- -", "identity"))
    start = function("x0 y0", "", entries(("- -", "uniform")))
    for moves, message in (
        (function("x1", "y1", copy), 'no function for "y1"'),
        (function("x1", "y1", copy) * 2, 'has defined "x1" already'),
        (function("x1", "y1", copy) + function("y1", "x1", copy), "each other's parents"),
    ):
        with pytest.raises(hsvi.InputError, match=message):
            load(plain(state("x", 2) + state("y", 2), start, moves), "game.pomdpx")


def _coins(count, parents=lambda k: ""):
    def tossed(time):
        own = entries(("* " * len(parents(0).split()) * time + "-", "uniform"))
        return "".join(function(f"c{k}_{time}", parents(k) * time, own) for k in range(count))

    return plain("".join(state(f"c{k}_", 2) for k in range(count)), tossed(0), tossed(1))


def _doubling():
    templates = {
        f"t{k}": node("a", a0=template(f"t{k + 1}"), a1=template(f"t{k + 1}")) for k in range(60)
    }
    return plain(rewards=function("r", "a", diagram(template("t0"), **templates, t60=ONE), "Func"))


def _moves(size, *rows):
    return plain(state("x", size), moves=function("x1", "x0", entries(*rows)))


TOO_MUCH = {
    "depth": lambda: "<pomdpx>" * 100_000,
    "attributes": lambda: "<pomdpx " + 'a="" ' * 600_000,
    "text": lambda: "<pomdpx>" + " " * 2**25,
    "values": lambda: plain(state("x", 10**12)),
    "digits": lambda: plain(state("x", "9" * 5000)),
    "variables": lambda: plain("".join(state(f"c{k}_", 1) for k in range(200))),
    "states": lambda: _coins(40),
    "pairs": lambda: plain(state("x", 10**4) + declared("ActionVar", "b", 10**4)),
    "product": lambda: _coins(16),
    "templates": _doubling,
    "uniform": lambda: _moves(10**5, ("* -", "uniform")),
    "overwriting": lambda: _moves(1000, *itertools.repeat(("* -", "uniform"), 1000)),
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_a_small_file_that_stands_for_too_much_is_refused(load, name):
    with pytest.raises(hsvi.InputError, match="limit of"):
        load(TOO_MUCH[name](), "game.pomdpx")


@pytest.mark.parametrize("count", [300, pytest.param(3000, marks=pytest.mark.long)])
def test_a_file_that_stays_xml_when_it_is_damaged_loads_or_is_refused(load, count):
    """Names, numbers and whole elements are swapped, which gets past the XML parser."""
    generator, loaded = random.Random(0), 0
    patterns = r'(?<=")\w+(?=")', r"(?<=[> ])[\w.*-]+(?=[< ])", r"<(\w+)[^>]*>.*?</\1>|<[^>]*/>"
    for _ in range(count):
        text = generator.choice([FORD, RANDOM_FORD])
        for _ in range(generator.randint(1, 2)):
            found = list(re.compile(generator.choice(patterns)).finditer(text))
            old, other = generator.choice(found), generator.choice(found)
            new = generator.choice([other[0]] * 4 + ["", old[0] * 2, "0", "-", "identity", "1e400"])
            text = text[: old.start()] + new + text[old.end() :]
        try:
            hsvi.to_openspiel(load(text, "game.pomdpx"), horizon=2)
            loaded += 1
        except hsvi.InputError as error:
            assert re.search(r"game\.pomdpx:[1-9]", str(error))  # noqa: PT017
    assert 0 < loaded < count


@pytest.mark.parametrize("text", [FORD, RANDOM_FORD], ids=["fixed", "random"])
@pytest.mark.parametrize("suffix", [".pomdp", ".osposg", ".dpomdp"])
def test_a_converted_file_has_the_same_value(tmp_path, text, suffix):
    (source := tmp_path / "ford.pomdpx").write_text(text)
    model, note = model_for_file(GameSpec(source), tmp_path / f"out{suffix}")
    hsvi.write_model(model, tmp_path / f"out{suffix}")
    horizon = 3 + ("add 1 to a horizon" in note)
    converted = hsvi.solve(tmp_path / f"out{suffix}", epsilon=1e-6, horizon=horizon)
    assert converted.lower_bound == pytest.approx(
        hsvi.solve(source, epsilon=1e-6, horizon=3).lower_bound, abs=1e-5
    )


@pytest.mark.parametrize("text", [FORD, RANDOM_FORD], ids=["fixed", "random"])
def test_a_result_is_saved_and_resumed(tmp_path, text):
    (path := tmp_path / "ford.pomdpx").write_text(text)
    first = hsvi.solve(path, epsilon=100, horizon=2, checkpoint=tmp_path / "run.json")
    result = hsvi.solve(path, epsilon=1e-6, horizon=2, checkpoint=tmp_path / "run.json")
    assert result.history[0].gap == first.gap
    result.save(tmp_path / "policy.json")
    assert hsvi.nash_conv(path, hsvi.load_policy(tmp_path / "policy.json")) <= 1e-6


@pytest.mark.parametrize(("name", "twin"), [("Tiger", "tiger"), ("Hallway", "Hallway")])
def test_a_file_has_the_tables_of_its_pomdp_twin(name, twin):
    ours = hsvi.read_model(corpus(f"{name}.pomdpx.gz", "pomdpx"))
    other = hsvi.read_model(corpus(f"{twin}.pomdp", "pomdp"))
    for table in ("transitions", "observations"):
        assert np.allclose(getattr(ours, table).toarray(), getattr(other, table).toarray())
    assert np.allclose(ours.rewards, other.rewards)
    assert np.allclose(ours.start, other.start)


def test_tag_avoid_has_the_tables_of_its_pomdp_twin():
    ours = hsvi.read_model(corpus("TagAvoid.pomdpx.gz", "pomdpx"))
    other = hsvi.read_model(corpus("TagAvoid.pomdp", "pomdp"))
    assert abs(ours.observations - other.observations).max() == 0
    assert np.allclose(ours.rewards, other.rewards)
    # The two files themselves disagree on how the target flees in a few states.
    differences = abs(ours.transitions.toarray() - other.transitions.toarray())
    assert np.count_nonzero(differences.max(axis=(1, 2)) > 1e-5) <= 4
