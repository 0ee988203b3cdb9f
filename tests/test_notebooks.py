"""Each notebook runs from top to bottom, and is committed with its pictures."""

from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def pictures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


def case(path):
    """The plain tests run only the quickest."""
    is_long = "convex" not in path.stem
    return pytest.param(path, id=path.stem, marks=[pytest.mark.long] if is_long else [])


@pytest.mark.parametrize("path", list(map(case, NOTEBOOKS)))
def test_the_notebook_runs_and_has_its_pictures(path):
    notebook = nbformat.read(path, as_version=4)
    committed = pictures(notebook)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": path.parent}}).execute()
    assert pictures(notebook) == committed > 0
