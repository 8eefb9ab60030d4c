"""The pipes and the velocity of simulated surveys. Run as ``python -m tests.benchmarks.survey_accuracy``.

Velocity is judged on the middle line.
"""

import numpy as np

import xgpr
from tests.ground import kinds
from tests.random_lines import misses

SEEDS = (11, 12, 13)
NORTHINGS = 0.25 * np.arange(-4, 5)


def figures(seed):
    lines, truths = zip(*(kinds.line(kinds.street, seed, aside=float(y)) for y in NORTHINGS), strict=True)
    site = xgpr.open_lines(list(lines), line_spacing=0.25, origin=(0.0, NORTHINGS[0])).gpr.survey_analysis()
    middle = NORTHINGS.size // 2
    place, angle = kinds.site(kinds.street, seed).pipes.T[:2]
    depth = truths[middle].target_depth.values[-place.size :]

    pipes = site.isel(target=site.target_kind.values == "pipe")
    strike = (pipes.target_azimuth.values + 90) % 180 - 90
    crossing = pipes.target_easting.values - pipes.target_northing.values * np.tan(np.radians(strike))
    found, real = np.nonzero(abs(crossing[:, None] - place) < 0.2)
    fields = site[["rms_velocity", "rms_velocity_std", "velocity_model"]].isel(line=middle).reset_coords(drop=True)
    error, score = misses(fields, truths[middle].sel(time=slice(site.time[-1])))["rms_velocity"]
    return (
        f"{np.unique(real).size} of {place.size} pipes, {strike.size - np.unique(real).size} false; at worst "
        f"{abs(strike[found] - angle[real]).max():.1f} degrees and "
        f"{abs(pipes.target_depth.values[found] / depth[real] - 1).max():.1%} of depth; RMS velocity "
        f"{abs(error).mean():.2%}, {(abs(score) < 2).mean():.0%} within 2 std; {site.attrs['quality']}"
    )


if __name__ == "__main__":
    for seed in SEEDS:
        print(seed, figures(seed), flush=True)
