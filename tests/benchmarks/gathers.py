"""`gather_analysis` on random flat layers. The argument ``outside`` runs the field gathers instead."""

import sys
import warnings

import numpy as np

import xgpr
from tests.helpers import DATA

SEEDS = range(20, 40)
FIELD = ("gprpy/warr/XLINE00.DT1", "gpro/warr/XLINE00.DT1", "cornino/cmp.DT1")


def trial(seed, noise):
    """The number of reflections, that of false ones, and the relative errors and stated errors of those found."""
    rng = np.random.default_rng(seed)
    speeds, delays = rng.uniform(0.07, 0.13, 1 + seed % 4), rng.uniform(20, 50, 1 + seed % 4)
    times, rms = delays.cumsum(), np.sqrt((delays * speeds**2).cumsum() / delays.cumsum())
    found = xgpr.synthetic.gather(speeds, speeds * delays / 2, noise=noise, seed=seed).gpr.gather_analysis()
    which, true = np.nonzero(abs(found.reflector_time.values[:, None] - times) < 3)
    errors = found.reflector_velocity.values[which] / rms[true] - 1
    stated = found.reflector_velocity_std.values[which] / rms[true]
    return times.size, found.sizes["reflector"] - which.size, errors, stated


def main():
    for noise in (0.02, 0.2):
        count, false, errors, stated = map(np.hstack, zip(*(trial(seed, noise) for seed in SEEDS), strict=True))
        print(
            f"noise {noise}: {errors.size} of {count.sum()} reflections, {false.sum()} false; error of RMS velocity "
            f"{abs(errors).mean():.2%} on average, {abs(errors).max():.2%} at worst; "
            f"{np.mean(abs(errors) < 0.01):.0%} within 1 % and "
            f"{np.mean(abs(errors) < 2 * stated):.0%} within two standard deviations"
        )


def outside():
    for name in FIELD:
        found = xgpr.open_gather(DATA / "field" / name).gpr.gather_analysis()
        print(name, found.quality)
        for wave in ("air_wave_velocity", "ground_wave_velocity"):
            print(f"  {wave} {found[wave].item():.3f} ± {found[f'{wave}_std'].item():.3f}")
        for row in (found.isel(reflector=number) for number in range(found.sizes["reflector"])):
            print(f"  {row.reflector_velocity:.3f} ± {row.reflector_velocity_std:.3f} at {row.reflector_time:.0f} ns")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xgpr.GPRWarning)
    outside() if "outside" in sys.argv else main()
