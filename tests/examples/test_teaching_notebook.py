from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "examples" / "teaching.ipynb"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_it_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(notebook))


def test_it_runs_and_shows_mathematics_and_pictures(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    # The worked solutions assert their own answers.
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 2
    assert any(r"\left\|x\right\|_1" in data.get("text/markdown", "") for data in shown)
    assert not any("Warning" in output.get("text", "") for output in outputs)


def pictures(notebook):
    outputs = (output for cell in code_cells(notebook) for output in cell.outputs)
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("name", ["acceleration", "duality"])
def test_a_lecture_is_stored_with_the_pictures_that_it_draws(name, tmp_path):
    notebook = nbformat.read(NOTEBOOK.with_stem(name), as_version=4)
    assert pictures(notebook) == 3 and all(cell.execution_count for cell in code_cells(notebook))
    # The cells assert what the text claims.
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(notebook) == 3
