"""A policy file or a checkpoint either loads or is refused, whatever it holds."""

import base64
import contextlib
import copy
import gzip
import json
import random
import subprocess
import sys
import warnings
import zlib

import numpy as np
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.formats import json_text, policy_file
from openspiel_hsvi.runtime import machine
from tests.support import stored

SMALL = [
    path for path in stored.STORED if "relaxed" not in path.name and path.parent != stored.RELEASE
]
VALUES = [None, True, -1, 0, 1, 7, 2**62, 0.5, 1e308, float("inf"), "", "x", "cuts", [], [[]], {}]


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value[:3])
        for name, own in list(items)[:3] if path[-1:] == ("rows",) else items:
            yield from places(own, (*path, name))


def mutated_array(array, generator):
    choice = generator.randrange(8)
    if choice == 0 or array.size == 0:
        return array[1:] if array.size else np.ones(3)
    if choice == 1:
        return array.astype(float if array.dtype.kind == "i" else int)
    if choice == 2:
        return generator.choice([array[::-1], array[None], np.concatenate([array, array])])
    array = array.astype(int if array.dtype == np.uint8 else array.dtype)
    place = generator.randrange(array.size)
    array.flat[place] = generator.choice([-1, 0, array.flat[place] + 1, 10**3, 2**40, -(2**40)])
    return array


def mutated(document, generator):
    document = copy.deepcopy(document)
    *path, last = generator.choice(list(places(document))[1:])
    parent = document
    for name in path:
        parent = parent[name]
    if isinstance(parent[last], np.ndarray) and generator.random() < 0.9:
        parent[last] = mutated_array(parent[last], generator)
    elif generator.random() < 0.2:
        del parent[last]
    else:
        parent[last] = generator.choice(VALUES)
    return document


def stop(progress):
    raise KeyboardInterrupt


def assert_loads_or_is_refused(path, options, is_checkpoint):
    with warnings.catch_warnings(action="ignore"):
        with contextlib.suppress(hsvi.InputError):
            policy = stored.load(path, options)
            if isinstance(policy, hsvi.CertifiedPolicy):
                assert np.isfinite(stored.answers(policy)).all()
        with contextlib.suppress(hsvi.InputError):
            if is_checkpoint:
                result = hsvi.solve(**options, checkpoint=path, callback=stop, time_limit=5)
                assert result.lower_bound <= result.upper_bound


@pytest.mark.long
@pytest.mark.parametrize("count", [4, 60])
@pytest.mark.parametrize("path", SMALL, ids=stored.label)
def test_a_mutated_document_with_a_right_checksum(tmp_path, path, count):
    document, options = stored.read(path), stored.arguments(path)
    generator = random.Random(f"{stored.label(path)} {count}")
    for _ in range(count):
        policy_file.write_document(tmp_path / "own.json", mutated(document, generator))
        assert_loads_or_is_refused(tmp_path / "own.json", options, "search" in document)


@pytest.mark.long
@pytest.mark.parametrize("is_table", [False, True])
def test_mutated_text(tmp_path, is_table):
    text, generator = (stored.FILES / "v1" / "checkpoint-tree.json").read_text(), random.Random(0)
    if is_table:
        first, second = json.loads(text)["players"]
        text = json.dumps(first["rows"] | second["rows"])
    words = [
        "",
        "[",
        "]",
        "{",
        "}",
        '"',
        ",",
        ":",
        "-",
        "1e999",
        "NaN",
        "null",
        "9" * 400,
        "\\ud800",
    ]
    refused = 0
    for _ in range(300):
        start = generator.randrange(len(text))
        end = start + generator.randrange(4)
        (tmp_path / "own.json").write_text(text[:start] + generator.choice(words) + text[end:])
        try:
            hsvi.load_policy(tmp_path / "own.json", "kuhn_poker")
        except hsvi.InputError:
            refused += 1
    assert 150 < refused < 300


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((f'{{"0": {"[" * n}{"]" * n}}}', "nested deeper than") for n in (33, 700, 10**5)),
        *((f'{{"0": [[{"9" * n}, 1]]}}', "more than 64 bits") for n in (400, 5000)),
        (f'{{"0": {{"{"9" * 5000}": 1}}}}', "lacks player 0's"),
        (f'{{"0": [0.{"9" * 5000}e999, 0]}}', "lacks player 0's"),
    ],
    ids=lambda own: own[:20],
)
def test_deep_nesting_and_long_numbers_are_refused_by_name(tmp_path, text, message):
    (tmp_path / "own.json").write_text(text)
    with pytest.raises(hsvi.InputError, match=message) as refusal:
        hsvi.load_policy(tmp_path / "own.json", "kuhn_poker")
    assert len(str(refusal.value)) < 1000


def test_the_limits_on_expansion_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(json_text, "FREE_VALUES", 1000)
    text = json.dumps({"0": [[]] * 10**5})
    (tmp_path / "own.json").write_text(text)
    (tmp_path / "own.json.gz").write_bytes(gzip.compress(text.encode()))
    assert len(json_text.read_object(tmp_path / "own.json")["0"]) == 10**5
    with pytest.raises(hsvi.InputError, match="unpacks to 200,001 values"):
        json_text.read_object(tmp_path / "own.json.gz")
    monkeypatch.setattr(machine, "bytes_free", lambda: 5e6)
    with pytest.raises(hsvi.InputError, match="GB of memory to be read"):
        json_text.read_object(tmp_path / "own.json")


def many_lists(path):
    path.write_bytes(gzip.compress(b'{"0": [' + b"[]," * 2**26 + b"[]]}", 1))


def inflating_array(path):
    packer = zlib.compressobj(1)
    data = b"".join(packer.compress(bytes(2**24)) for _ in range(96)) + packer.flush()
    array = {"type": "float64", "shape": [3 * 2**26], "zlib": base64.b64encode(data).decode()}
    document = stored.read(stored.FILES / "v1" / "checkpoint-tree.json")
    policy_file.write_document(path, document | {"search": array})


def huge_file(path):
    with path.open("wb") as file:
        file.truncate(3 * 2**30)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it needs ulimit -v")
@pytest.mark.parametrize("write", [many_lists, inflating_array, huge_file])
def test_a_file_that_expands_is_refused_within_four_gigabytes(tmp_path, write):
    write(tmp_path / "own.json")
    command = 'ulimit -v 4000000 && exec "$0" -m openspiel_hsvi evaluate kuhn_poker "$1"'
    done = subprocess.run(
        ["sh", "-c", command, sys.executable, tmp_path / "own.json"], capture_output=True, text=True
    )
    assert (done.returncode, "limit" in done.stderr or "memory" in done.stderr) == (2, True)
