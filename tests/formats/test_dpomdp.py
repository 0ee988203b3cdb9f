"""Reading and writing `.dpomdp` files."""

import gzip
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.formats import text as text_files
from tests.support import models

HEADER = """\
agents: 2
discount: 0.9
values: reward
states: café bar
start: uniform
actions:
go stay
3
observations:
ping pong
1
"""
BODY = """\
T: * : uniform
O: * : uniform
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")

    def read(content, name="game.dpomdp", **options):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return hsvi.read_model(path, **options)

    return read


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("start: uniform", [0.5, 0.5]),
        ("start:\n0.25 +7.5e-1", [0.25, 0.75]),
        ("start: bar", [0, 1]),
        ("start: 1", [0, 1]),
        ("start include: bar", [0, 1]),
        ("start include: 0 bar", [0.5, 0.5]),
        ("START EXCLUDE: bar", [1, 0]),
        ('start: "uniform"', [0.5, 0.5]),
    ],
)
def test_the_forms_of_the_start(read, start, expected):
    assert read(HEADER.replace("start: uniform", start) + BODY).start.tolist() == expected


@pytest.mark.parametrize(
    "lines",
    [
        "T: stay 1 : café : café : 0.2\nT: stay 1 : café : bar : 0.8\nT: 1 1 : 1 :\n0 1",
        "T: stay 1 :\n0.2 0.8\n0 1",
        "T: stay 1\n0.2 0.8\n0 1",
        "T: 4 :\nidentity\nT: 4 : 0 :\n.2 .8",
        'T: "stay" 1 : * : * : 0 # cleared\nt: 4 : * : "bar" : 1\nT:4:0:0:.2\nT:4:0:1:.8',
    ],
)
def test_the_forms_of_a_transition(read, lines):
    expected = np.full((2, 2, 3, 2), 0.5)
    expected[:, 1, 1] = [[0.2, 0.8], [0, 1]]
    np.testing.assert_array_equal(read(HEADER + BODY + lines).transitions.toarray(), expected)


@pytest.mark.parametrize(
    "lines",
    [
        "O: go * : café : ping * : 1\nO: go * : café : 1 : 0\nO: go * : bar :\n0 1",
        "O: go * :\n1 0\n0 1",
        "O: go * :\nidentity",
    ],
)
def test_the_forms_of_an_observation(read, lines):
    expected = np.full((2, 3, 2, 2, 1), 0.5)
    expected[0] = np.eye(2)[..., None]
    np.testing.assert_array_equal(read(HEADER + BODY + lines).observations.toarray(), expected)


@pytest.mark.parametrize(
    "lines",
    [
        "R: go 2 : bar : * : * : 3",
        "R: go 2 : bar : 3",
        "R: go 2 : bar : 3 -3",
        "R: * : * : * : * : 0 7\nR: go 2 : bar : * : * : 3 4",
        "R: go 2 : bar : café : * : 6",
        "R: go 2 : bar : café : pong 0 : 12",
        "R: go 2 : bar : bar :\n4 8",
        "R: go 2 : bar :\n1 2\n4 5",
        "R: go 2 : bar : * : * : 100\nR: go 2 : bar : 3",
    ],
)
def test_the_forms_of_a_reward(read, lines):
    expected = np.zeros((2, 2, 3))
    expected[1, 0, 2] = 3
    np.testing.assert_array_equal(read(HEADER + BODY + lines).rewards, expected)


def test_states_that_are_named_by_digits_are_not_taken_for_indices(read):
    header = HEADER.replace("café bar", "1 0").replace("start: uniform", "start: 1")
    assert read(header + BODY + "R: * : 0 : 5").rewards[:, 0, 0].tolist() == [0, 5]


CLEAN = HEADER + BODY + "R: go * : café : * : * : 1.5\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("\ufeff" + CLEAN).encode("utf-16-be"),
        CLEAN.encode("latin-1"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\t").replace("\n", "  \n\n").rstrip(),
        CLEAN.replace("\n", " # a comment: with a colon\n"),
        re.sub(r"(?m)^\w+:|uniform|reward", lambda word: word[0].swapcase(), CLEAN),
        CLEAN.replace("1.5", "+15E-1"),
        gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    ],
)
@pytest.mark.parametrize("name", ["GAME.DPOMDP", "game.zsposg.GZ", "game.posg"])
def test_files_as_people_save_them_equal_the_clean_one(read, content, name):
    assert read(content, name) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("agents: 2", "agents: 3", ":1: the file has 3 agents"),
        ("0.9", "1.1", ":2: the discount cannot be 1.1"),
        ("0.9", "0,9", ':2: "0,9" is not a number'),
        ("discount: 0.9\n", "", ':11: the header has no "discount".*--horizon'),
        ("reward", "profit", ":3: the values cannot be"),
        ("café bar", "bar bar", ':4: the state "bar" is declared twice'),
        ("café bar", "1000000000", ":4: 1,000,000,000 states are more than the limit"),
        ("start: uniform", "start: 0 0", ":5: the start probabilities are all zero"),
        ("start: uniform", "start: 0.5 0.25 0.25", ":5: the start has 3 probabilities"),
        ("start: uniform", "start: bar 1", ":5: the start goes on after the state"),
        ("café bar", "café bar\ndiscount 0.9", ':5: the number "0.9" stands among the names'),
        ("café bar", "2\ncafé bar", ':4: the number "2" stands among the names'),
        ("go stay", "2 go stay", ':7: the number "2" stands among the names of the actions'),
        ("\n3\n", "\n", ":6: the actions need one line for each"),
        (
            "T: * : uniform",
            "T: * :\n.5 .4\n.5 .5",
            r':13: the transitions from state "café" under \(go, 0\) sum to 0.9',
        ),
        (
            "T: * : uniform",
            "T: * :\n.5 .5\n.5",
            ":12: the last field must be followed by 4 numbers",
        ),
        ("T: * : uniform", "T: * : * :\n1.5 -.5", ':13: "1.5" is no probability'),
        ("O: * : uniform\n", "", "the observations in state .* are all zero"),
        ("go *", "Go *", ':14: there is no action "Go" of agent 0. Did you mean go?'),
        ("go *", "go 3", ':14: there is no action "3" of agent 1'),
        ("go *", "6", ':14: "6" is no joint action'),
        ("1.5", "nan", ':14: "nan" is not a number'),
        ("1.5", "1e999", ":14: .* too large"),
        ("1.5", "1.5 2", ":14: the agents' rewards sum to"),
        ("1.5", "1.5\n7", ":14: the last field must be followed by one number"),
        ("R:", "Q:", ':14: "q" is no keyword'),
        ("1.5", "1.5\nstates: 2", ':15: "states" was already given on line 4'),
        ("agents", "Tiger\nagents", ':1: "Tiger" comes before any keyword'),
    ],
)
def test_a_fault_is_refused_with_its_file_line_and_cause(read, old, new, message):
    with pytest.raises(hsvi.InputError, match=rf"game\.dpomdp.*{message}"):
        read(CLEAN.replace(old, new, 1))


def test_a_horizon_or_a_discount_stands_in_for_a_missing_discount(read, tmp_path):
    path = tmp_path / "game.dpomdp"
    path.write_text(CLEAN.replace("discount: 0.9\n", ""), encoding="utf-8")
    assert hsvi.solve(path, horizon=2).upper_bound == pytest.approx(1.5, abs=1e-3)
    assert hsvi.solve(path, discount=0.25).upper_bound == pytest.approx(1, abs=1e-3)
    with pytest.raises(hsvi.InputError, match="--horizon"):
        hsvi.solve(models.GAMES / "mabc.dpomdp")


@pytest.mark.parametrize("states", ["1000000000", "900000", "20000"])
def test_sizes_are_refused_before_they_are_allocated(read, states):
    tracemalloc.start()
    try:
        with pytest.raises(hsvi.InputError, match="more than the limit"):
            read(HEADER.replace("café bar", states) + BODY)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_gzip_file_may_not_expand_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(text_files, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(hsvi.InputError, match="more than the limit of 1 MiB"):
        read(gzip.compress(b" " * 2**22))
    with pytest.raises(hsvi.InputError, match="damaged gzip file"):
        read(gzip.compress(CLEAN.encode())[:-9])


TOKENS = [
    *re.findall(r"\S+|\n", CLEAN),
    "",
    ":",
    '"',
    "#",
    "-1",
    "1e400",
    "identity",
    "\0",
    "9" * 40,
]


@pytest.mark.long
@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(st.integers(0, 10**4), st.sampled_from(TOKENS), st.booleans()),
        min_size=1,
        max_size=3,
    )
)
def test_a_mutated_file_loads_or_is_refused(read, edits):
    words = re.findall(r"\S+|\n", CLEAN + "T: 4 :\n.2 .8\n0 1\nR: stay 0 : bar : 2\n")
    for place, token, replaces in edits:
        place %= len(words)
        words[place : place + replaces] = [token]
    try:
        model = read(" ".join(words))
    except hsvi.InputError as error:
        assert re.search(r"game\.dpomdp(:\d+: | is )", str(error))  # noqa: PT017
    else:
        np.testing.assert_allclose(model.transitions.toarray().sum(axis=-1), 1)
        assert np.isfinite(model.rewards).all()


@given(seed=st.integers(0, 10**6), suffix=st.sampled_from([".dpomdp", ".posg.gz"]))
def test_writing_and_reading_gives_the_same_model(tmp_path_factory, seed, suffix):
    model, path = (
        models.random_posg(seed, values="cost"),
        tmp_path_factory.getbasetemp() / f"m{suffix}",
    )
    hsvi.write_model(model, path)
    assert hsvi.read_model(path) == model


@pytest.mark.parametrize(
    "names", [["1", "0"], ["a b", "x:y"], ["uniform", "1.5"], ["0", "left"], ["7"]]
)
def test_awkward_names_survive_writing(tmp_path, names):
    size = len(names)
    model = hsvi.POSG(
        np.eye(size)[::-1, None, None],
        np.ones((1, 1, size, 1, 1)),
        np.arange(size).reshape(size, 1, 1),
        np.eye(size)[0],
        state_names=names,
    )
    hsvi.write_model(model, tmp_path / "m.dpomdp")
    assert hsvi.read_model(tmp_path / "m.dpomdp") == model


INVALID = {"madp_example.dpomdp": "there is no action", "sdms_tiger.posg": "zero-sum"}


def test_every_valid_file_of_the_corpus_loads_and_survives_writing(tmp_path):
    paths = sorted(models.corpus("").iterdir())
    assert len(paths) > len(INVALID)
    for path in paths:
        if path.name in INVALID:
            with pytest.raises(hsvi.InputError, match=INVALID[path.name]):
                hsvi.read_model(path)
        else:
            model = hsvi.read_model(path)
            hsvi.write_model(model, tmp_path / "copy.dpomdp")
            assert hsvi.read_model(tmp_path / "copy.dpomdp") == model, path.name
