"""Each tutorial runs from top to bottom, as a new user would run it, without an error or a warning."""

import re
from pathlib import Path

import pytest

pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")
pytest.importorskip("jupyter_client")
pytest.importorskip("ipykernel")

from tests.tutorials import NOTEBOOKS, code_cells, run  # noqa: E402

PROGRESS_BAR = re.compile(r"[\w ]+: +\d+%\|[^|]*\| [\d:]+<[\d:?]+|\x1b\[A")
PROMISED = {
    "6-from-a-folder-to-a-map": "1 pipe(s) and 1 point(s)",
    "1-from-file-to-depth-image": "Foci: 12 → 11 → 12",
    "5-long-line": "Is there a result? False",
}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def run_and_listen(notebook, capfd):
    """Return a notebook's outputs, and all that reached stderr while its cells ran, apart from progress bars."""
    # A cluster's workers write to the kernel's own stderr, and not to a cell's. Listening ends with the last cell:
    # after a cluster, ipykernel may exit while its shutdown still waits for a child, and then complains of itself.
    heard = []
    outputs = run(notebook, after_cell=lambda: heard.append(capfd.readouterr().err))
    heard += [output.text for output in outputs if output.get("name") == "stderr"]
    return outputs, PROGRESS_BAR.sub("", "".join(heard)).strip()


def test_the_manual_lists_every_notebook():
    manual = (Path(__file__).parents[1] / "docs" / "getting-started.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\d-[\w-]+)`", manual, re.MULTILINE) == [path.stem for path in NOTEBOOKS]


@each_notebook
def test_is_stored_with_its_outputs_and_starts_with_the_line_to_change(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert cells[0].source.startswith("path = None")
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert PROMISED.get(path.stem, "") in "".join(output.get("text", "") for output in outputs)
    assert path.stat().st_size < 1e6


@pytest.mark.notebooks
@each_notebook
def test_runs_without_a_warning(path, tmp_path, capfd, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    if "distributed" in "".join(cell.source for cell in code_cells(notebook)):
        pytest.importorskip("distributed")
    if ".gpkg" in "".join(cell.source for cell in code_cells(notebook)):
        pytest.importorskip("pyogrio")
        pytest.importorskip("rioxarray")
    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that the figures are drawn inline
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "False")  # it samples even an idle cluster
    outputs, complaints = run_and_listen(notebook, capfd)
    assert not complaints
    assert any("image/png" in output.get("data", {}) for output in outputs)
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    assert PROMISED.get(path.stem, "") in printed
    assert {entry.name for entry in folder.iterdir()} <= {"xgpr-results"}


@pytest.mark.notebooks
def test_a_cell_and_its_child_are_heard_but_not_the_shutdown(tmp_path, capfd, monkeypatch):
    source = """
import atexit, os, subprocess, sys, warnings
atexit.register(os.write, 2, b"from the shutdown")
warnings.warn("from a cell")
subprocess.run([sys.executable, "-c", "import sys; sys.exit('from a child')"])
"""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    _, complaints = run_and_listen(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), capfd)
    assert "from a cell" in complaints and "from a child" in complaints
    assert "from the shutdown" not in complaints
