"""The analysis of three-dimensional sites. Run as ``python -m tests.benchmarks.ground [KIND ...]``."""

import argparse
import warnings

import numpy as np

import xgpr
from tests.ground import kinds
from tests.random_lines import matches, misses

KINDS = ("till", "meadow", "forest", "street", "glacier", "drone", "slab", "mesh")
BARS = {"target_radius": 0.008}
OPTIONS = {"glacier": {"dipoles": "along"}, "drone": {"antenna_height": "auto"}, "slab": BARS, "mesh": BARS}


def figures(result, truth):
    """In percent, but time zero in periods."""
    found = misses(result, truth.sel(time=slice(result.time[-1])))
    (error, score), (model, _) = found["rms_velocity"], found["velocity_model"]
    row = {"error": abs(error).mean(), "bias": error.mean(), "model": np.nanmean(abs(model))}
    row |= {"within 2 std": (abs(score) < 2).mean(), "median std": np.median(error / score)}
    late = (result.attrs["time_zero"] + float(truth.time[0])) * result.attrs["dominant_frequency"] / 1000
    return {name: 100 * value for name, value in row.items()} | {"time zero": late}


def bed_figures(result, site):
    """Track the first bed from one point in the middle, and judge it over the central 80 % of the line."""
    (bed, _), middle = site.beds[0], site.length / 2
    speed = 1 / np.mean(1 / site.velocity(np.linspace(0, bed(middle), 100)))
    found = result.gpr.track_reflector(position=middle, time=np.hypot(2 * bed(middle), site.offset) / speed)
    found = found.sel(position=slice(0.1 * site.length, 0.9 * site.length))
    miss = abs(found.reflector_depth - bed(found.position)).dropna("position")
    row = {"tracked": miss.size / found.position.size, "bed": (miss / bed(miss.position)).mean()}
    row["bed within 2 std"] = (miss < 2 * found.reflector_depth_std).mean()
    return {name: 100 * float(value) for name, value in row.items()}


def bar_figures(result, truth):
    focus, target = matches(result, truth, 0.5)
    miss = abs(result.focus_depth.values[focus] - truth.target_depth.values[target])
    row = {"bars": truth.sizes["target"], "found": len(set(target)), "false": result.sizes["focus"] - len(set(focus))}
    return row | {"cover, mm": 1000 * miss.mean()}


def show(label, row, remark=""):
    print(f"{label:12}", *(f"{name} {value:.2f} " for name, value in row.items()), remark, flush=True)


def main(names, seeds):
    for name in names or KINDS:
        kind, rows = getattr(kinds, name), []
        for seed in range(11, 11 + seeds):
            section, truth = kinds.line(kind, seed)
            try:
                result = section.gpr.velocity_analysis(progress=False, **OPTIONS.get(name, {}))
            except xgpr.NoDiffractionsError:
                show(f"{name} {seed}", {}, "refused")
                continue
            rows.append(figures(result, truth))
            if name in ("meadow", "glacier"):
                rows[-1] |= bed_figures(result, kinds.site(kind, seed))
            if name in ("slab", "mesh"):
                rows[-1] |= bar_figures(result, truth)
            show(f"{name} {seed}", rows[-1], result.attrs["quality"])
        if rows:
            show(f"{name}, mean", {key: np.mean([row[key] for row in rows]) for key in rows[0]}, "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xgpr.GPRWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=4)
    main(**vars(parser.parse_args()))
