import numpy as np
import pytest
from hypothesis import given, strategies as st

import openspiel_hsvi as hsvi
from tests.support.models import GAMES, corpus, random_posg
from tests.support.one_sided import random_one_sided

PLAIN = """3 2 2 2 2 6 2 0.9
left 0
end 1
right 0
look
wait
hide
run
found
quiet
0 1
0
1
0
1
0 0 0 0 1 1.0
0 0 1 1 2 0.75
0 0 1 1 0 0.25
2 0 1 1 2 1
1 1 0 1 1 1
2 0 1 1 0 0
0 0 0 10
2 0 1 -1
0 0.4 0.6
"""


@pytest.fixture
def read(load):
    return lambda text: load(text, "game.osposg")


def test_the_tables_are_what_the_file_says(read):
    model = read(PLAIN)
    assert model.partitions.tolist() == [0, 1, 0]
    assert model.legal_actions == (((0,), (1,)), ((0, 1), (0,), (1,)))
    assert model.start.tolist() == [0.4, 0, 0.6]
    assert model.transitions.toarray()[0, 0, 1, 1].tolist() == [0.25, 0, 0.75]
    assert model.rewards.toarray()[:, 0].tolist() == [[10, 0], [0, 0], [0, -1]]
    assert model.action_names == (("look", "wait"), ("hide", "run"))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (PLAIN.replace("\n", " \r\n\r\n").replace(" ", "\t "), "game.osposg"),
        (
            PLAIN.replace(" 0.75", " +7.5e-1").replace("0 0 0 10", "+0 0 0 1E1").strip(),
            "GAME.OSPOSG",
        ),
        (PLAIN, "game.posg"),
        ("# agents: 2\n\n" + PLAIN, "game.posg"),
    ],
)
def test_other_spellings_are_the_same_model(load, read, text, name):
    assert load(text, name) == read(PLAIN)


def test_a_posg_file_that_starts_with_a_keyword_is_of_the_other_format(load):
    text = "# 2 agents\n" + (GAMES / "mabc.dpomdp").read_text()
    assert isinstance(load(text, "game.posg"), hsvi.POSG)


def test_names_may_repeat_and_hold_any_marks(read):
    model = read(PLAIN.replace("left 0", "#1 a:b 0").replace("wait", "look"))
    assert model.state_names[0] == "#1 a:b"
    assert model.action_names[0] == ("look", "look_1")


def test_rewards_that_are_left_out_count_as_zero(read):
    # The only reward that is listed is 5, and player 1 can avoid it.
    text = "1 1 1 2 1 2 1 0.5\ns 0\na\nb\nc\no\n0 1\n0\n0 0 0 0 0 1\n0 0 1 0 0 1\n0 0 0 5\n0 1"
    result = hsvi.solve(read(text))
    assert result.lower_bound <= 0 <= result.upper_bound <= 1e-3


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("2 0.9", "2", 1, "must count the states"),
        ("2 0.9", "2 0", 1, "discount must be a positive number"),
        ("3 2 2", "1000000000 2 2", 1, "more than the limit"),
        ("3 2 2", "3 3 2", 1, "partition 2 has no state"),
        ("3 2 2", "4 2 2", 5, "not a state's name and its partition"),
        ("6 2 0.9", "7 2 0.9", 22, "a transition has 6 numbers"),
        ("6 2 0.9", "6 1 0.9", 23, "no partition"),
        ("0 0.4 0.6\n", "", 23, "ends before the end of the initial belief"),
        ("0.6\n", "0.6\n0 1", 25, "goes on after the initial belief"),
        ("end 1", "end 2", 3, 'no partition "2"'),
        ("quiet\n0 1", "quiet\n0 2", 11, 'no action of player 1 "2"'),
        ("quiet\n0 1", "quiet\n0 1 1", 11, "list one twice"),
        ("2 0.75", "2 0.65", 18, r'from state "left" under \(look, run\) sum to 0.9'),
        ("2 0.75", "2 0,75", 17, "not a number"),
        ("2 0.75", "2 -0.75", 17, "no probability"),
        ("2 0.75", "3 0.75", 17, 'no state "3"'),
        ("2 0.75", "2.0 0.75", 17, 'no state "2.0"'),
        ("2 0.75", "2 0.75 # most", 17, "has 8 words"),
        ("2 0.75", "1 0.75", 17, "lead to both partition"),
        ("0 0 0 0 1 1.0", "0 1 0 0 1 1.0", 16, "player 0's action is not legal"),
        ("1 1 0 1 1 1\n", "1 1 0 1 1 0\n", 20, "are all zero"),
        ("2 0 1 -1", "2 0 0 -1", 23, "player 1's action is not legal"),
        ("2 0 1 -1", "0 0 0 -1", 23, "already given on line 22"),
        ("2 0 1 -1", "2 0 1 nan", 23, "not a number"),
        ("0.4 0.6", "0.4 0 0.6", 24, "3 probabilities for the 2 states"),
        ("0.4 0.6", "0.4 0.5", 24, "sum to 0.9"),
    ],
)
def test_a_fault_is_refused_with_its_line(read, old, new, line, message):
    assert PLAIN.count(old) == 1
    with pytest.raises(hsvi.InputError, match=rf"game\.osposg:{line}: .*{message}"):
        read(PLAIN.replace(old, new))


@given(st.integers(0, 10_000))
def test_what_is_written_reads_back(tmp_path_factory, seed):
    model, path = random_one_sided(seed), tmp_path_factory.getbasetemp() / "m.osposg"
    hsvi.write_model(model, path)
    assert hsvi.read_model(path) == model


def test_what_a_file_cannot_hold_is_refused(tmp_path):
    model = hsvi.OneSidedPOSG(np.ones((1,) * 5), [[[1]]], [1], state_names=["two\nlines"])
    for own, name, comment, message in [
        (model, "m.osposg", "", "cannot stand in an .osposg file"),
        (model, "m.osposg", "Hello", "cannot hold a comment"),
        (model, "m.pomdp", "", "ends in .osposg"),
        (random_posg(0), "m.osposg", "", "ends in .dpomdp"),
    ]:
        with pytest.raises(hsvi.InputError, match=message):
            hsvi.write_model(own, tmp_path / name, comment=comment)
    assert not list(tmp_path.iterdir())


def test_the_corpus_loads_or_is_refused_for_its_real_fault():
    faults = {
        "discount": ":1: the discount cannot be 2",
        "is_not_distribution": ":10: the start probabilities are all zero",
        "multi_partition_transition": ":12: .* lead to both partition 0 and partition 1",
    }
    for name, message in faults.items():
        with pytest.raises(hsvi.InputError, match=message):
            hsvi.read_model(corpus(f"{name}.osposg", "osposg"))
    assert hsvi.read_model(corpus("peg05.osposg", "osposg")).num_states == 731
    result = hsvi.solve(corpus("rewards.osposg", "osposg"))
    assert result.lower_bound <= 1 / (1 - 0.95**2) <= result.upper_bound
