"""Arrays come back from a policy file bit for bit, and within its limits."""

import base64
import gzip
import hashlib
import json
import zlib

import numpy as np
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.formats import packed_arrays, policy_file
from openspiel_hsvi.runtime import threads
from tests.support import stored


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr(packed_arrays, "CHUNK", 1000)
    monkeypatch.setattr(threads, "num_parts", lambda _: 2)


def written(path, array, kind="regrets"):
    document = stored.read(stored.FILES / "v2" / "policy-uniform.json")
    policy_file.write_document(path, document | {"search": {"kind": kind, "table": array}})
    return path


def noise(shape, kind):
    return (200 * np.random.default_rng(0).random(shape)).astype(kind)


@pytest.mark.parametrize("name", ["own.json", "own.json.gz"])
@pytest.mark.parametrize("shape", [(0,), (7,), (1000,), (3, 4001)])
@pytest.mark.parametrize("kind", ["uint8", "float32", "int64", "float64"])
def test_an_array_keeps_its_type_and_its_bits(tmp_path, name, shape, kind):
    array = noise(shape, kind).T
    found = stored.read(written(tmp_path / name, array))["search"]["table"]
    assert (found.dtype, found.shape, found.tobytes()) == (kind, array.shape, array.tobytes())


@pytest.mark.parametrize(("kind", "wide"), [("uint8", "i8"), ("float32", "f8"), ("bool", "i8")])
def test_the_arrays_of_other_searches_come_back_wide(tmp_path, kind, wide):
    array = noise(2000, kind)
    found = stored.read(written(tmp_path / "own.json", array, "tree"))["search"]["table"]
    assert (found.dtype, found.tolist()) == (wide, array.tolist())


def test_a_file_is_as_the_docs_say(tmp_path):
    array = noise(2500, "float32")
    content = json.loads(gzip.decompress(written(tmp_path / "own.json.gz", array).read_bytes()))
    digest = content.pop("sha256")
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    assert hashlib.sha256(text.encode()).hexdigest() == digest
    planes = [zlib.decompress(base64.b64decode(own)) for own in content["search"]["table"]["zlib"]]
    assert planes[4 + 3] == array[1000:2000].tobytes()[3::4]


def test_a_file_does_not_depend_on_the_threads(tmp_path, monkeypatch):
    first = written(tmp_path / "own.json", noise(20_000, "float64")).read_bytes()
    monkeypatch.setattr(threads, "num_parts", lambda _: 1)
    assert written(tmp_path / "own.json", noise(20_000, "float64")).read_bytes() == first


@pytest.mark.parametrize("chunk", [50_000, 10**8])
@pytest.mark.parametrize("kind", ["uint8", "int64", "float32"])
def test_zeros_are_packed_no_tighter_than_can_be_read(tmp_path, monkeypatch, kind, chunk):
    monkeypatch.setattr(packed_arrays, "CHUNK", chunk)
    array = np.zeros(3_000_000, kind)
    tight = written(tmp_path / "tight.json", array)
    monkeypatch.setattr(packed_arrays, "FREE_BYTES", 100_000)
    with pytest.raises(hsvi.InputError, match="unpack to"):
        stored.read(tight)
    loose = written(tmp_path / "loose.json", array)
    assert not stored.read(loose)["search"]["table"].any()
    assert chunk > len(array) or loose.stat().st_size < array.nbytes / 15


@pytest.mark.parametrize(
    "change",
    [
        *({"chunk": own} for own in (0, -1000, 999, 0.5, None)),
        *({"shape": own} for own in ([2499], [2501], [-1], [2**40])),
        *({"type": own} for own in ("float64", "uint8", "object", [])),
        *({"zlib": own} for own in ([], "", [0] * 12, ["\ud800"] * 12, ["AAAA"] * 12)),
    ],
    ids=ascii,
)
def test_damaged_chunks_with_a_right_checksum_are_refused(tmp_path, change):
    content = json.loads(written(tmp_path / "own.json", noise(2500, "float32")).read_text())
    del content["sha256"]
    content["search"]["table"] |= change
    policy_file.write_document(tmp_path / "own.json", content)
    with pytest.raises(hsvi.InputError):
        stored.read(tmp_path / "own.json")


def test_a_nan_in_a_late_chunk_is_refused(tmp_path):
    with pytest.raises(hsvi.InputError, match="NaN"):
        stored.read(written(tmp_path / "own.json", np.append(np.zeros(1500), np.nan)))
