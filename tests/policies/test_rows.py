"""A policy's rows are read in every form that people hold them in, by one reader."""

import json
import pickle
from fractions import Fraction

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability

import openspiel_hsvi as hsvi

KUHN, LEDUC = pyspiel.load_game("kuhn_poker"), pyspiel.load_game("leduc_poker")
KEYS = list(policy_lib.TabularPolicy(KUHN).state_lookup)


class Answering(policy_lib.Policy):
    def __init__(self, game, row_at):
        super().__init__(game, [0, 1])
        self.row_at = row_at

    def action_probabilities(self, state, player_id=None):
        return self.row_at(state)


def skewed_table(game):
    table = policy_lib.TabularPolicy(game)
    odds = table.legal_actions_mask * np.random.default_rng(0).uniform(
        0.1, 1, table.legal_actions_mask.shape
    )
    table.action_probability_array = odds / odds.sum(axis=1, keepdims=True)
    return table


@pytest.fixture(scope="module")
def leduc():
    table = skewed_table(LEDUC)
    return table, pyspiel.nash_conv(LEDUC, policy_lib.python_policy_to_pyspiel_policy(table))


ROWS = {
    "arrays of no dimensions": {0: np.array(0.3), 1: np.array(0.7)},
    "arrays of one entry": {0: np.array([0.3]), 1: np.array([0.7])},
    "NumPy's keys": {np.int64(0): 0.3, np.int32(1): 0.7},
    "JSON's keys": {"0": 0.3, "1": 0.7},
    "names": {"Bet": 0.7, "Pass": 0.3},
    "names in another case": {"pass": 0.3, " BET": 0.7},
    "fractions": {0: Fraction(3, 10), 1: Fraction(7, 10)},
    "pairs": [(1, 0.7), (0, 0.3)],
    "a list": [0.3, 0.7],
    "an array": np.array([0.3, 0.7]),
    "a batch of one": np.array([[0.3, 0.7]]),
    "a sum near 1": (0.297, 0.693),
}


@pytest.mark.parametrize("row", ROWS.values(), ids=ROWS)
def test_a_row_means_the_same_in_a_dict_in_an_answer_and_in_a_mixture(row):
    expected = exploitability.nash_conv(KUHN, Answering(KUHN, lambda _: {0: 0.3, 1: 0.7}))
    table, state = dict.fromkeys(KEYS, row), KUHN.new_initial_state().child(0).child(1)
    for policy in (table, Answering(KUHN, lambda _: row)):
        assert hsvi.nash_conv(KUHN, policy) == pytest.approx(expected)
        assert hsvi.Mixture([policy]).action_probabilities(state) == pytest.approx({0: 0.3, 1: 0.7})


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({0: 0.3, 1: 0.68}, "sums to 0.98 .* Mask and normalise"),
        ({0: 0.3, "0": 0.7}, "an action twice"),
        ({"Check": 0.3, "Bet": 0.7}, "'Check', which names no one legal action.*'Pass'"),
        ({0: "0.3", 1: "0.7"}, "cannot be"),
        ([1.0], "has 1 entries, and the game has 2 actions"),
        (np.array([[0, 0.3], [1, 0.7]]), "cannot be"),
        ("01", "cannot be"),
        (1, "cannot be"),
    ],
)
def test_a_row_that_says_no_one_distribution_is_refused(row, cause):
    with pytest.raises(hsvi.InputError, match=f"player .'s information state .* {cause}|{cause}"):
        hsvi.nash_conv(KUHN, dict.fromkeys(KEYS, row))


def test_lists_go_by_all_the_actions_or_by_the_legal_ones_but_not_by_both(leduc):
    table, expected = leduc
    full = dict(zip(table.state_lookup, table.action_probability_array.tolist(), strict=True))
    legal = {key: [chance for chance in row if chance] for key, row in full.items()}
    assert hsvi.nash_conv(LEDUC, full) == pytest.approx(expected)
    assert hsvi.nash_conv(LEDUC, legal) == pytest.approx(expected)
    mixed = full | {key: legal[key] for key in list(full)[::2]}
    with pytest.raises(hsvi.InputError, match="some rows list the legal actions only"):
        hsvi.nash_conv(LEDUC, mixed)


def test_digits_are_names_where_they_cannot_be_numbers():
    game = pyspiel.create_matrix_game(
        "m", "m", ["1", "2"], ["1", "2"], [[3, -1], [-1, 1]], [[-3, 1], [1, -1]]
    )
    assert hsvi.evaluate(game, Answering(game, lambda _: {"1": 1.0, "2": 0.0})).value == 3


def test_half_precision_and_three_decimals_pass(leduc):
    def uniform(player, tensors, legal):
        return (legal / legal.sum(axis=1, keepdims=True)).astype(np.float16)

    assert hsvi.nash_conv(LEDUC, hsvi.TensorPolicy(LEDUC, uniform)) == pytest.approx(4.7472222)
    rounded = policy_lib.TabularPolicy(LEDUC)
    rounded.action_probability_array = rounded.action_probability_array.round(3)
    assert hsvi.nash_conv(LEDUC, rounded) == pytest.approx(4.7472222)


def test_a_table_that_lost_its_illegal_mass_gets_advice():
    table = policy_lib.TabularPolicy(LEDUC)
    table.action_probability_array[:] = 1 / 3
    with pytest.raises(hsvi.InputError, match="Mask and normalise"):
        hsvi.nash_conv(LEDUC, table)


def test_the_player_is_passed_only_to_a_parameter_that_is_for_it():
    class Alone(policy_lib.Policy):
        def action_probabilities(self, state):
            return {0: 0.3, 1: 0.7}

    class Warm(policy_lib.Policy):
        def action_probabilities(self, state, pass_rate=0.3):
            return {0: pass_rate, 1: 1 - pass_rate}

    for kind in (Alone, Warm):
        policy = kind(KUHN, [0, 1])
        assert hsvi.nash_conv(KUHN, policy) == pytest.approx(exploitability.nash_conv(KUHN, policy))
    with pytest.raises(hsvi.InputError, match="both move at once"):
        hsvi.nash_conv("matrix_mp", Alone(pyspiel.load_game("matrix_mp"), [0, 1]))


def sheet(rows, header=",0,1", separator=","):
    return "\n".join([header, *(separator.join([key, *rows]) for key in KEYS)]) + "\n"


FILES = {
    "names.json": json.dumps({key: {"Pass": 0.3, "Bet": 0.7} for key in KEYS}),
    "numbers.csv": sheet(["0.3", "0.7"]),
    "corner.csv": sheet(["0.3", "0.7"], "info_state,0,1"),
    "swapped.csv": sheet(["0.7", "0.3"], ",1,0"),
    "names.csv": sheet(["0.7", "0.3"], "Kuhn poker\n\nstate,Bet,Pass"),
    "r.csv": sheet(["0.7", "0.3"], '"Bet","Pass"'),
    "bare.csv": sheet(["0.3", "7/10"], ""),
    "german.csv": sheet(["0,3", "0,7"], "Zustand;Pass;Bet", ";"),
    "gap.csv": sheet(["0.3", "", "0.7"], "state,Pass,,Bet"),
    "tabs.tsv": sheet(["0.3", "0.7"], "\t0\t1", "\t"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_table_is_read_as_people_save_it(tmp_path, name):
    (tmp_path / name).write_text(FILES[name])
    assert hsvi.nash_conv(KUHN, hsvi.load_policy(tmp_path / name, KUHN)) == pytest.approx(2 / 3)


def test_a_sheet_has_strings_of_several_lines_and_blanks_for_illegal_actions(tmp_path):
    game = pyspiel.load_game(
        "turn_based_simultaneous_game(game=goofspiel(num_cards=3,imp_info=True))"
    )
    table, lines = skewed_table(game), ["state,0,1,2"]
    for key, row in zip(table.state_lookup, table.action_probability_array.tolist(), strict=True):
        lines.append(",".join([f'"{key}"', *(str(chance or "") for chance in row)]))
    (path := tmp_path / "policy.csv").write_text("\r\n".join(lines))
    expected = exploitability.nash_conv(game, table)
    assert hsvi.nash_conv(game, hsvi.load_policy(path, game)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sheet(["0.7", "0.3"], "state,1,0"), ':1: the row "state" is ambiguous'),
        (sheet(["0.3", "0.7"], "state,Pass,Pass"), '"Pass" names two columns'),
        (sheet(["0.3", "0.7"]) + "0,1,0\n", '"0" has a second row'),
        (sheet(["0.3", "0.7"]).replace("1p,0.3", "1p,30%"), 'in column 2, "30%" is no number'),
        (sheet(["0.3", "0.7"], ",Pass,Bet").replace("0.3", "n/a", 1), ':2: in column 2, "n/a"'),
        (sheet(["0", "3", "0", "7"]), "this row has 4 numbers"),
    ],
)
def test_a_doubtful_sheet_is_refused(tmp_path, text, cause):
    (tmp_path / "policy.csv").write_text(text)
    with pytest.raises(hsvi.InputError, match=cause):
        hsvi.load_policy(tmp_path / "policy.csv", KUHN)


@pytest.mark.parametrize(
    ("write", "kind"),
    [
        (lambda file: pickle.dump(dict.fromkeys(KEYS, (0.5, 0.5)), file), "a pickle"),
        (lambda file: np.save(file, np.full((12, 2), 0.5)), "a NumPy array"),
        (lambda file: np.savez(file, weights=np.ones(3)), "an archive"),
    ],
)
def test_a_binary_file_is_told_what_it_is(tmp_path, write, kind):
    with open(tmp_path / "policy", "wb") as file:
        write(file)
    with pytest.raises(hsvi.InputError, match=f"is {kind}.*FILE.py:NAME"):
        hsvi.load_policy(tmp_path / "policy", KUHN)
