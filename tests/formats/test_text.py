"""How a file's bytes become text."""

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.formats.text import read_text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("é", "utf-8"),
        ("Ã© “猫” 🐅", "utf-8"),
        ("“猫” 🐅", "utf-8-sig"),
        ("“猫” 🐅", "utf-16"),
        ('<?xml version="1.0" encoding="koi8-r"?> café', "utf-8"),
        ('<?xml version="1.0" encoding="koi8-r"?> café', "latin-1"),
        ("".join(map(chr, range(32, 256))), "latin-1"),
    ],
    ids=range(7),
)
def test_the_encoding_is_never_guessed_from_the_words(tmp_path, text, encoding):
    (path := tmp_path / "file").write_text(text, encoding)
    assert read_text(path) == text


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", ["states: 2", "states: café bar"])
def test_utf_16_without_a_mark_is_refused_by_name(tmp_path, text, encoding):
    (path := tmp_path / "file").write_text(text, encoding)
    with pytest.raises(hsvi.InputError, match=r"without a byte order mark\. Save it as UTF-8"):
        read_text(path)


def test_a_missing_or_empty_file_is_refused_without_a_warning(tmp_path, caplog):
    (tmp_path / "empty.pomdp").touch()
    for name in ("empty.pomdp", "missing.pomdp"):
        with pytest.raises(hsvi.InputError):
            hsvi.read_model(tmp_path / name)
    assert not caplog.records
