"""Matrices as other libraries hold them, and XML under the names of other formats."""

import gzip

import numpy as np
import pytest

import openspiel_hsvi as hsvi

POMDPX = '<?xml version="1.0"?>\n<!-- <html> -->\n<pomdpx version="1.0"></pomdpx>\n'
PAYOFFS = [[2.0, -1], [-1, 1]]  # The value is 1/5.


class Frame:
    def __init__(self, entries):
        self.entries = entries

    def __array__(self, dtype=None, copy=None):
        if self.entries is None:
            raise RuntimeError("it requires grad")
        return np.array(self.entries)


@pytest.mark.parametrize("matrix", [Frame(PAYOFFS), list(map(Frame, PAYOFFS))])
def test_what_numpy_can_take_is_a_matrix(matrix):
    result = hsvi.solve(matrix, "lp")
    assert result.lower_bound == pytest.approx(0.2)
    assert hsvi.nash_conv(matrix, result.policy) == pytest.approx(0, abs=1e-9)
    assert hsvi.CFRPlusSolver(matrix).solve().upper_bound == pytest.approx(0.2, abs=1e-3)
    assert hsvi.SequenceFormGame(matrix).A.toarray()[1:, 1:].tolist() == PAYOFFS


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([1, 2], r"shape \(2,\)"),
        ([["1", "2"]], "no real number"),
        ([[1, np.nan]], r"\[0\]\[1\].* not finite"),
        (None, "requires grad. Convert it"),
    ],
)
def test_such_a_matrix_is_checked(entries, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(Frame(entries))


@pytest.mark.parametrize(
    "suffix", ["pomdp", "mdp", "dpomdp", "posg", "osposg", "yard", "efg", "nfg", "csv", "py", "xml"]
)
def test_pomdpx_under_another_suffix_is_told_its_own(tmp_path, suffix):
    (path := tmp_path / f"m.{suffix}").write_text(POMDPX)
    for read in (hsvi.solve, hsvi.read_model):
        with pytest.raises(hsvi.InputError, match=r"is XML .* Rename it to end in \.pomdpx"):
            read(path)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("m.pomdp.gz", gzip.compress(POMDPX.encode("utf-16"), mtime=0), "Rename it"),
        ("m.dpomdp", b"\n<!DOCTYPE html>\n<html lang='en'>", "web page. Download the raw file"),
        ("m.pomdpx", b"<!DOCTYPE html>\n<html lang='en'>", "web page"),
        ("m.efg", b"<?xml version='1.0'?><gambit:document>", "Gambit's XML .* Export it"),
        ("m.csv", b"<?xml version='1.0'?><Workbook>", "spreadsheet in XML"),
        ("m.pomdp", b"<model></model>", "is XML. The only XML"),
    ],
    ids=range(6),
)
def test_other_xml_is_named(tmp_path, name, data, message):
    (path := tmp_path / name).write_bytes(data)
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(path)


def test_xml_in_a_game_string_is_named(tmp_path):
    (path := tmp_path / "m.efg").write_text(POMDPX)
    with pytest.raises(hsvi.InputError, match="Rename it"):
        hsvi.solve(f"efg_game(filename={path})")


def test_a_sheet_may_start_with_an_angle_bracket(tmp_path):
    (path := tmp_path / "m.csv").write_text("<row>,L,R\nU,2,-1\nD,-1,1\n")
    assert hsvi.solve(path, "lp").lower_bound == pytest.approx(0.2)
