"""Figures as files that say what they were drawn from, so that a later run knows which it may keep or replace."""

import hashlib
from pathlib import Path
from typing import Any

import xgpr
from xgpr.io import store_format

REFUSED = "refused"
"""Stands for the store's name in the picture of a line that has no result."""

_KEYS = {"png": store_format.ID, "pdf": "Keywords", "svg": "Description"}
_QUICK: dict[str, Any] = {"png": {"pil_kwargs": {"compress_level": 3}}}  # noise hardly shrinks with more effort
_TAG = "drawn by xgpr from"


def mark(identity: str, look: dict[str, Any]) -> str:
    """Name a store, and the options with which it is drawn."""
    return f"{identity} {hashlib.sha256(repr(sorted(look.items())).encode()).hexdigest()[:12]}"


def is_drawn(path: Path, source: str = "") -> bool:
    """Tell whether a file is one of these figures, and if a `source` is given, whether its mark starts with that."""
    return path.is_file() and f"{_TAG} {source}".encode() in path.read_bytes()


def write(subject: Any, path: Path, source: str, **options: Any) -> None:
    """Plot the `subject`, and save it in the format that the path ends in. A file that exists is whole."""
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    figure, kind = xgpr.plot.plot(subject, **options).figure, path.suffix[1:].lower()
    unfinished = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(unfinished, format=kind, metadata={_KEYS[kind]: f"{_TAG} {source}"}, **_QUICK.get(kind, {}))
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
        plt.close(figure)
