import gzip
import os

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.formats import sizes

POMDP = "discount: 0.5\nvalues: reward\nstates: {}\nactions: 1\nobservations: {}\n"
EFG = 'EFG 2 R "" { "a" "b" } ""\n'
NFG = 'NFG 1 R "" { "a" "b" } '
FILES = {
    "strategies.nfg": lambda: NFG + "{ 100000 100000 } 1 -1",
    "count.nfg": lambda: NFG + "{ " + "9" * 5000 + " 1 }",
    "number.nfg": lambda: NFG + "{ 1 1 } " + "9" * 400 + " 0",
    "labels.efg": lambda: EFG + f'p "" 1 1 "{"x" * 10**6}" {{ "a" }} 0\n' + 'p "" 1 1 0\n' * 300,
    "cells.csv": lambda: "0," * 10_000_001,
    "lines.pomdp": lambda: "#" + "\n" * 20_000_001,
    "names.pomdp": lambda: POMDP.format("a " * 2_100_000, 1),
    "colons.dpomdp": lambda: "T" + ":" * 1_000_001,
    "outcomes.pomdp": lambda: POMDP.format(4000, 4000) + "T: * uniform\nO: * uniform",
    "board.yard": lambda: "# number of nodes\n" + "1 " * 2**20,
}


@pytest.mark.parametrize("name", FILES)
def test_a_small_file_that_stands_for_too_much_is_refused(tmp_path, name):
    path = tmp_path / f"{name}.gz"
    path.write_bytes(gzip.compress(FILES[name]().encode(), 1))
    with pytest.raises(hsvi.InputError, match=r"limit of|whole number from|size up to"):
        hsvi.solve(path)


def test_wildcards_that_are_overwritten_do_not_count_as_outcomes(load):
    text = POMDP.format(300, 300) + "T: * uniform\nO: * uniform\nO: * identity"
    assert load(text, "game.pomdp").observations.nnz == 300


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "game.efg").open("wb") as file:
        file.truncate(5 * 2**30)
    with pytest.raises(hsvi.InputError, match="limit of 256 MiB"):
        hsvi.solve(tmp_path / "game.efg")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("form", ["{}", "zerosum(game=efg_game(filename={}))"])
def test_a_pipe_is_refused_without_waiting_for_it(tmp_path, form):
    os.mkfifo(tmp_path / "game.efg")
    with pytest.raises(hsvi.InputError, match="a pipe or a device"):
        hsvi.solve(form.format(tmp_path / "game.efg"))


def test_a_word_across_two_chunks_counts_once(monkeypatch):
    monkeypatch.setattr(sizes, "_CHUNK", 4)
    assert not sizes.has_more_words("abcdef ghi  jk", 3)
    assert sizes.has_more_words("abcdef ghi  jk", 2)
