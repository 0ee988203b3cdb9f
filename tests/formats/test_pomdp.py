import gzip
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.games.tiger import tiger
from tests.support.models import GAMES, corpus
from tests.support.one_sided import random_pomdp

HEADER = """discount: 0.9
values: reward
states: a b
actions: stay go
observations: dark light
"""
BODY = """T: stay identity
T: go uniform
O: * : a : dark 1
O: * : b 0.25 0.75
"""
PLAIN = HEADER + BODY + "R: go : a : * : * 4\n"


@pytest.fixture
def read(load):
    return lambda text, **options: load(text, "model.pomdp", **options)


def test_the_example_file_is_the_built_in_tiger():
    assert hsvi.read_model(GAMES / "tiger.pomdp") == tiger()


def test_the_tables_are_what_the_file_says(read):
    model = read(PLAIN)
    assert model.transitions.toarray().tolist() == [[[1, 0], [0.5, 0.5]], [[0, 1], [0.5, 0.5]]]
    assert model.observations.toarray().tolist() == [[[1, 0], [0.25, 0.75]]] * 2
    assert model.rewards.tolist() == [[0, 4], [0, 0]]
    assert model.start.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", " "),
        PLAIN.replace(" ", "\n"),
        PLAIN.replace(" : ", ":").replace(": ", ":"),
        PLAIN.replace("values: reward", "VALUES : Rewards").replace("T:", "t:"),
        PLAIN.replace("dark 1", "dark : +1e0").replace("* 4", "* : 4"),
        PLAIN.replace("b 0.25", "b :\n0.25").replace("go uniform", "go :\nuniform"),
        PLAIN.replace("R: go : a", "R: 1 : 0"),
        PLAIN.replace("go uniform", "go : * reset"),
        PLAIN.replace("stay identity", "stay\n1 0 # from a\n0 1"),
        PLAIN.replace("T: stay", "start: a b\nT: stay"),
        PLAIN.replace("T: stay", "start include: a b T: stay"),
    ],
)
def test_other_spellings_are_the_same_model(read, text):
    assert read(text) == read(PLAIN)


def test_names_may_look_like_keywords(read):
    text = PLAIN.replace("states: a b", "states: T R").replace(": a", ": T").replace(": b", ": R")
    assert read(text).rewards.tolist() == [[0, 4], [0, 0]]


def test_a_name_may_be_a_keyword_where_no_statement_could_follow(read):
    text = PLAIN.replace("a b", "a start").replace(": b", ": start").replace("light", "light\nR L")
    assert read(text.replace("0.75", "0.75 0 0")).observation_names == ("dark", "light", "R", "L")


def test_two_numbers_after_a_colon_are_an_entry_if_they_can_be_one(read):
    assert read(HEADER + BODY + "R: stay : b : b : 1 4").rewards[1, 0] == 3
    assert read(HEADER + BODY + "R: stay : b : b :\n8 4").rewards[1, 0] == 5


def test_reset_is_the_start(read):
    model = read(HEADER + "start: 0.2 0.8\n" + BODY + "T: go : b reset")
    assert model.transitions.toarray()[:, 1].tolist() == [[0.5, 0.5], [0.2, 0.8]]


# The faults that users have reported of other tools.


def test_probabilities_rounded_to_six_decimals_are_renormalised(read):
    text = "discount: 0.5 values: reward states: 3 actions: 1 observations: 1 O: * uniform "
    model = read(text + "T: 0 : * 0.333333 0.333333 0.333333 R: * : * : * : * 1")
    assert model.transitions.toarray() == pytest.approx(np.full((3, 1, 3), 1 / 3), abs=1e-15)
    assert hsvi.solve(model, epsilon=1e-8).lower_bound == pytest.approx(2, abs=1e-8)


def test_a_reward_on_the_next_state_and_the_observation_counts(read):
    model = read(HEADER + BODY + "R: go : a : b : light 8")
    assert model.rewards.tolist() == [[0, 8 * 0.5 * 0.75], [0, 0]]


def test_forms_of_reward_may_be_mixed(read):
    rewards = "R: * : * : * : * 1\nR: stay : b : b\n4 8\nR: go : a\n2 0\n0 16\nR: go : a : a : 0 6"
    assert read(HEADER + BODY + rewards).rewards.tolist() == [[1, 3 + 6], [1 + 6, 1]]


def test_a_lone_number_is_a_count(read):
    text = "discount: 0.5 values: reward states: 11 actions: 1 observations: 1 "
    assert read(text + "T: * identity O: * uniform").num_states == 11


@pytest.mark.parametrize("names", [("1", "0"), ("2", "1"), ("7", "goal")])
def test_states_may_be_named_by_digits(read, names):
    first, second = names
    text = PLAIN.replace("a b", f"{first} {second}").replace(": a", f": {first}")
    model = read(text.replace(": b", f": {second}"))
    assert model.state_names == names
    assert model.rewards.tolist() == [[0, 4], [0, 0]]


def test_an_action_in_another_letter_case_is_refused_with_the_match(read):
    with pytest.raises(
        hsvi.InputError, match=r'pomdp:10: there is no action "Go". Did you mean go'
    ):
        read(PLAIN.replace("R: go", "R: Go"))


def test_an_all_zero_start_is_refused(read):
    with pytest.raises(hsvi.InputError, match=r"pomdp:6: the start probabilities are all zero"):
        read(HEADER + "start: 0 0\n" + BODY)


def test_an_absorbing_end_state_is_worth_nothing(read):
    text = (
        HEADER + "start: a T: * : * : b 1 O: * uniform R: go : a : * : * 4 R: stay : a : * : * -1"
    )
    result = hsvi.solve(read(text), epsilon=1e-8)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((4, 4), abs=1e-8)


def test_thousands_of_observations_are_held_sparsely(read):
    size = 3000
    lines = [f"discount: 0.5 values: reward states: {size} actions: 2 observations: {size}"]
    lines += ["T: * identity", "R: 1 : * : * : * 1", *(f"O: * : {k} : {k} 1" for k in range(size))]
    tracemalloc.start()
    model = read("\n".join(lines))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size * size / 4
    assert hsvi.solve(model).upper_bound == pytest.approx(2, abs=1e-3)


def test_costs_are_minimised_and_the_result_says_so(read):
    result = hsvi.solve(read(PLAIN.replace("reward", "cost") + "R: stay : * : * : * 3"), horizon=1)
    assert (result.objective, result.upper_bound) == ("cost", pytest.approx(2))


def test_a_missing_discount_needs_a_flag(read, tmp_path):
    with pytest.raises(hsvi.InputError, match="give --discount or --horizon"):
        read(PLAIN.replace("discount: 0.9", ""))
    assert hsvi.solve(tmp_path / "model.pomdp", horizon=2).upper_bound == pytest.approx(4)
    assert hsvi.solve(tmp_path / "model.pomdp", discount=0.5).converged


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("0.25 0.75", "0.25 0.65", 9, 'observations in state "b" after "stay" sum to 0.9'),
        ("T: go uniform", "", 10, 'transitions from state "a" under "go" are all zero'),
        ("0.25 0.75", "0.25 0.5 0.25", 9, "no observation|2 numbers"),
        ("0.25 0.75", "0,25 0,75", 9, "0,25"),
        ("dark 1", "dark 1.5", 8, "no probability"),
        ("* : * 4", "* : * nan", 10, "not a number"),
        ("a : * : * 4", "a 4", 10, "4 numbers"),
        ("a : * : * 4", "a : * : * : * : 4", 10, "too many fields"),
        ("R: go : a : * : * 4", "R: go 4", 10, "too few fields"),
        ("O: * : a : dark", "O: * a : dark", 8, "numbers"),
        ("O: * : a :", "O: * : : a :", 8, "nothing before it"),
        ("states: a b", "states: 1000000000", 3, "more than the limit"),
        ("states: a b", "states: 2 a b", 3, "stands among the names"),
        ("states: a b", "states: a a", 3, "declared twice"),
        ("light\n", "light\nstart uniform\n", 6, "no colon after it"),
        ("light\n", "light\nstrat b\n", 6, "no colon after it"),
        ("light\n", "light start a\n", 5, "no colon after it"),
        ("light\n", "light\nT go identity\n", 6, "no colon after it"),
        ("go uniform", "go : * :\n0 1", 7, "could be a row, or an index and its entry"),
        ("a : * : * 4", "a : * :\n1 5", 10, "could be a row, or an index and its entry"),
        ("light\n", "light\nstart: a c\n", 6, 'no state "c"'),
        ("actions:", "action:", 4, "Did you mean actions"),
        ("observations: dark light\n", "", 5, 'no "observations"'),
        ("0.9", "1.5", 1, "discount cannot be"),
        ("discount", "hello discount", 1, "before any keyword"),
        ("* 4\n", "* 4\nstart: a", 11, "belongs to the header"),
    ],
)
def test_a_fault_is_refused_with_its_line(read, old, new, line, message):
    assert PLAIN.count(old) == 1
    with pytest.raises(hsvi.InputError, match=rf"model\.pomdp:{line}: .*({message})"):
        read(PLAIN.replace(old, new))


@given(st.integers(0, 10_000), st.sampled_from(["reward", "cost"]))
def test_what_is_written_reads_back(tmp_path_factory, seed, values):
    model, path = random_pomdp(seed, values=values), tmp_path_factory.getbasetemp() / "m.POMDP.gz"
    hsvi.write_model(model, path, comment="Two\nlines")
    assert hsvi.read_model(path) == model
    assert gzip.decompress(path.read_bytes()).startswith(b"# Two\n# lines\n")


def test_every_file_of_the_corpus_loads_and_survives_writing(tmp_path):
    paths = sorted(corpus("", "pomdp").iterdir())
    assert len(paths) > 10
    for path in paths:
        model = hsvi.read_model(path)
        hsvi.write_model(model, tmp_path / "copy.pomdp")
        assert hsvi.read_model(tmp_path / "copy.pomdp") == model
    assert hsvi.read_model(corpus("light_maze.POMDP", "pomdp")).start[:3].tolist() == [0.5, 0.5, 0]
