"""Seeded lines of differing frequency, sampling, ground and noise, on which the error bars are put to the test."""

import numpy as np

from xgpr import synthetic
from xgpr.processing.time_zero import time_zero_std


def random_line(seed, ideal=False):
    """A raw section whose clock starts before the pulse, and its truth.

    Unless it is `ideal`, it departs from what the method assumes: the antennas' phase is weaker or stronger, the direct
    wave comes early or late, and the targets are no points.
    """
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    frequency, top = between(50, 2000), between(0.05, 0.165)
    period = 1000 / frequency
    wavelength = top * period
    depth, length = wavelength * rng.uniform(5, 11), wavelength * rng.uniform(30, 55)
    change = rng.uniform(0.68, 1.15)
    kind = seed % 4
    beds = [tuple(depth * rng.uniform(0.3, 0.9) * rng.uniform(0.85, 1.15, 2))] if rng.random() < 0.5 else []
    if kind == 0:
        model = top
    elif kind == 1:
        model = synthetic.gradient_model(top, top * change, depth)
    elif kind == 2:
        beds = [depth * rng.uniform(0.3, 0.7)]
        model = synthetic.layered_model([top, top * change], beds)
    else:
        centre = (length * rng.uniform(0.3, 0.7), depth * rng.uniform(0.3, 0.7))
        model = synthetic.lens_model(
            top, top * (1 + change) / 2, center=centre, size=(length / 6, depth / 3), length=length, depth=2 * depth
        )

    count = rng.integers(4, 16)
    position = length * (0.08 + 0.84 * (np.arange(count) + rng.uniform(0.15, 0.85, count)) / count)
    depths = rng.uniform(1.5 * wavelength, depth, count)
    strength = rng.choice([-1, 1], count) * rng.uniform(0.6, 1.4, count) * np.sqrt(depths / depth)
    targets = np.column_stack([position, depths, strength])
    delay = period * rng.uniform(1.2, 2.5)
    offset = wavelength * rng.uniform(0.3, 1.3)
    survey = {
        "length": length,
        "trace_spacing": wavelength / between(4, 14),
        "time_step": period / between(7, 25),
        "time_window": delay + 2.8 * depth / (top * min(change, 1)) + 4 * period,
        "frequency": frequency,
        "antenna_offset": offset,
    }
    noise = between(0.02, 0.25)
    phase, late, radius = 1.0, 0.0, 0.0
    if not ideal:
        phase, radius = rng.normal(1, 0.3), rng.uniform(0, wavelength / 12, count)
        late = rng.normal(0, time_zero_std(period, offset, top))

    scene = survey | {"delay": delay, "radius": radius, "direct_wave": False}
    turned, plain = (synthetic.line(model, targets, beds, antenna_phase=on, **scene) for on in (True, False))
    rest = synthetic.line(model, [], delay=delay + late, noise=noise, seed=seed, **survey)
    section = rest.copy(data=rest + phase * turned + (1 - phase) * plain)
    return section, synthetic.truth(section, model, targets, delay=delay)


def misses(result, truth):
    """Errors of the fields and of the foci, as (relative error, error in standard deviations) for each quantity.

    Fields are judged over the central 80 % of the line and the range that the diffractors span, or most of the record
    if the truth lists none.
    """
    length, end = float(truth.position[-1]), float(truth.time[-1])
    early, late, deepest = 0.1 * end, 0.8 * end, 0.8 * float(truth.depth[-1])
    if truth.sizes["target"]:
        early, late, deepest = (
            truth.target_time.values.min(),
            truth.target_time.values.max(),
            truth.target_depth.values.max(),
        )
    inside = truth.sel(position=slice(0.1 * length, 0.9 * length), time=slice(early, late), depth=slice(0, deepest))
    found = {}
    for name, true in (("rms_velocity", inside.true_rms_velocity), ("velocity_model", inside.true_velocity)):
        miss = result[name].interp_like(true).values - true.values
        std = result[f"{name}_std"].interp_like(true).values if f"{name}_std" in result else np.nan
        found[name] = (miss / true.values, miss / std)
    if "focus_depth_std" in result:
        focus, target = matches(result, truth)
        depth = truth.target_depth.values[target]
        miss = result.focus_depth.values[focus] - depth
        found["focus_depth"] = (miss / depth, miss / result.focus_depth_std.values[focus])
    return found


def matches(foci, truth, reach=1.0):
    """The foci that lie within `reach` periods and wavelengths of a true diffractor, and those diffractors."""
    period = 1000 / foci.attrs["dominant_frequency"]
    across = (foci.focus_position - truth.target_position) / (foci.focus_velocity * period)
    down = (foci.focus_time - truth.target_time) / period
    return np.nonzero(np.hypot(across, down).values < reach)
