"""The default method on files that others made. Run as ``XGPR_DATA=FOLDER python -m tests.benchmarks.outside``.

The folder's ``lines.csv`` has a row for each line: its ``path``, the ``options`` that its owner would give as JSON, the
range ``low`` to ``high`` in m/ns that its ground allows, and the number of ``clear`` hyperbolas.
"""

import csv
import json
import warnings
from collections import Counter

import numpy as np

import xgpr
from tests.helpers import DATA, simulated

READING = ("trace_spacing", "antenna_offset")


def analyzed(row):
    options = json.loads(row["options"] or "{}")
    section = xgpr.open_section(DATA / row["path"], **{name: options.pop(name) for name in READING if name in options})
    if np.ptp(steps := np.diff(section.position)) > 0.1 * abs(steps.mean()):
        section = section.gpr.regularize()
    return section.compute().gpr.velocity_analysis(progress=False, **options)


def verdict(row):
    try:
        result = analyzed(row)
    except xgpr.NoDiffractionsError:
        return "no velocity", ""
    above = result.sel(time=slice(0, max(float(result.focus_time.max()), float(result.time[1]))))
    speed, std = float(above.rms_velocity.median()), float(above.rms_velocity_std.median())
    miss = max(float(row["low"]) - speed, speed - float(row["high"]), 0)
    text = f"{speed:.4f} ± {std:.4f}, {result.sizes['focus']} foci, {result.attrs['quality']}"
    return "in range" if miss == 0 else "within 2 std" if miss < 2 * std else "out of range", text


def lines():
    counts = Counter()
    with (DATA / "lines.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            word, text = verdict(row)
            counts[row["path"].split("/")[0], "clear hyperbolas" if int(row["clear"]) else "none clear", word] += 1
            print(f"{row['path']:46} {word:13} {text}", flush=True)
    for group, count in sorted(counts.items()):
        print(f"{count:3} of {counts.total()}:", ", ".join(group))


def slabs():
    for name in ("bars_50", "mesh_50"):
        section, truth = simulated(f"../slabs/{name}")
        found = section.gpr.velocity_analysis(target_radius=truth.target_radius, progress=False)
        print(
            f"{name}: {found.sizes['focus']} foci, velocity {found.focus_velocity.mean() / truth.velocity - 1:+.1%}, "
            f"cover off by {1000 * abs(found.focus_depth - 0.05).mean():.1f} mm"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", xgpr.GPRWarning)
    lines()
    slabs()
