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
    outputs = run(notebook)

    # A cluster's workers write to the kernel's own stderr, and not to a cell's.
    stderr = "".join(output.text for output in outputs if output.get("name") == "stderr") + capfd.readouterr().err
    assert not PROGRESS_BAR.sub("", stderr).strip()
    assert any("image/png" in output.get("data", {}) for output in outputs)
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    assert PROMISED.get(path.stem, "") in printed
    assert {entry.name for entry in folder.iterdir()} <= {"xgpr-results"}
