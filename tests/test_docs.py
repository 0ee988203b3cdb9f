"""The Python examples of each page run in order, and its links lead somewhere."""

import importlib.util
import re
import runpy
import shlex
from pathlib import Path

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(text):
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


def is_runnable(example):
    libraries = re.findall(r"^import (torch|jax)$", example, re.MULTILINE)
    if re.search(r"python\.pytorch|psro_v2", example):  # `test_agents.py` runs it, with the extra.
        return False
    return all(map(importlib.util.find_spec, libraries))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def cases():
    for page in PAGES:
        name, text = name_of(page), page.read_text(encoding="utf-8")
        if name == "README.md":  # The plain tests have time for no other page.
            yield pytest.param(page, examples(text), id=name)
        elif runnable := list(filter(is_runnable, examples(text))):
            yield pytest.param(page, runnable, id=name, marks=pytest.mark.long)


@pytest.mark.parametrize(("page", "code"), list(cases()))
def test_the_examples_run(page, code, tmp_path, monkeypatch):
    (tmp_path / "games").symlink_to(ROOT / "games")
    monkeypatch.chdir(tmp_path)  # Some of them write files.
    names = {}
    for example in code:
        exec(compile(example, name_of(page), "exec"), names)


@pytest.mark.long
@pytest.mark.parametrize(
    "job", ["tutorial", "exploitability", "experiments", "own-method", "games"]
)
def test_the_command_that_opens_each_jobs_page_works(job, tmp_path, monkeypatch):
    page = (ROOT / "docs" / f"{job}.md").read_text(encoding="utf-8")
    (tmp_path / "games").symlink_to(ROOT / "games")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(shlex.split(re.search(r"```sh\nopenspiel-hsvi (.*)", page)[1]))


def test_the_example_model_file_loads(tmp_path):
    page = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")
    (tmp_path / "example.dpomdp").write_text(re.search(r"```text\n(.*?)```", page, re.DOTALL)[1])
    assert hsvi.read_model(tmp_path / "example.dpomdp").rewards[0, 1].tolist() == [-10, -10]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_its_heading():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https:)([^)]+)", page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), f"{name_of(page)} links to {link}"
            assert not anchor or anchor in anchors(target), f"{name_of(page)} links to {link}"


def test_every_page_is_listed_in_the_index_of_its_folder():
    for page in PAGES:
        index = (page.parent / "README.md").read_text(encoding="utf-8")
        assert page.name == "README.md" or f"]({page.name})" in index, name_of(page)


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {hsvi.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", hsvi.__all__)
def test_every_public_name_exists_and_is_in_the_reference(name):
    assert getattr(hsvi, name).__name__ == name
    assert f"`{name}" in (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


def test_the_picture_of_kuhn_poker_has_a_box_for_each_stage():
    figure = runpy.run_path(str(ROOT / "docs" / "pictures" / "kuhn.py"))["draw"]()
    labels = [text.get_text() for text in figure.axes[0].texts if text.get_text()]
    assert len(labels) == 8
    assert "after check\nplayer 1 with J Q K\ninputs: 3 and 1" in labels[1]
