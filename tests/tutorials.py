"""Run the notebooks. ``python -m tests.tutorials`` stores them with their outputs, for those who only read."""

import base64
import contextlib
import io
import os
import tempfile
from pathlib import Path

import jupyter_client
import nbclient
import nbformat
from PIL import Image

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
# Few sweeps of the heap while libraries are imported, and figures that are not drawn again to be cropped.
OPENING = """
import gc
gc.set_threshold(200_000)
%config InlineBackend.print_figure_kwargs = {{"bbox_inches": None, "dpi": {dpi}}}
"""


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def run(notebook, dpi=40, after_cell=lambda: None):
    """Run a notebook in the current folder, and return its outputs."""
    # With no folders to search, the only kernel is that of this interpreter.
    specs = jupyter_client.kernelspec.KernelSpecManager(kernel_dirs=[])
    transport = "ipc" if os.name == "posix" else "tcp"
    manager = jupyter_client.AsyncKernelManager(kernel_spec_manager=specs, transport=transport)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(OPENING.format(dpi=dpi)))
    # The first run compiles.
    client = nbclient.NotebookClient(notebook, km=manager, timeout=1200, record_timing=False, store_widget_state=False)
    client.on_cell_executed = lambda **_: after_cell()
    client.execute(cleanup_kc=True)
    del notebook.cells[0]
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def readable(output, folder):
    """Keep text and pictures. Progress bars, scripts and styled tables need a live page, and are most of the size."""
    if output.output_type == "stream":
        output.text = output.text.replace(f"{folder}{os.sep}", "")
        return output.name == "stdout"
    is_live = any("holoviews" in kind or "javascript" in kind or "bokeh" in kind for kind in output.data)
    output.data = {kind: output.data[kind] for kind in ("image/png", "text/plain") if kind in output.data}
    if "image/png" in output.data:
        output.data["image/png"] = with_palette(output.data["image/png"])
    return bool(output.data) and not is_live


def with_palette(text):
    """Reduce a picture to 256 colours, and so to a third of its size."""
    picture, small = Image.open(io.BytesIO(base64.b64decode(text))).convert("RGB"), io.BytesIO()
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE).save(
        small, "png", optimize=True
    )
    return base64.b64encode(small.getvalue()).decode()


def store(path):
    notebook = nbformat.read(path, as_version=4)
    facts = dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run(notebook, dpi=64)
    for count, cell in enumerate(code_cells(notebook), 1):
        cell.outputs, cell.execution_count = [output for output in cell.outputs if readable(output, folder)], count
        for output in cell.outputs:
            output.update({"execution_count": count} if "execution_count" in output else {})
    notebook.metadata = nbformat.from_dict(facts)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # so that the figures are drawn inline
    for path in NOTEBOOKS:
        store(path)
        print(f"{path.name}: {path.stat().st_size / 1e6:.2f} MB")
