"""The accuracy of fit_hyperbola, of the corrections for size, and of the arcs that migration draws.

The argument ``outside`` takes the reference data in place of ground that is modelled here.
"""

import sys
import warnings

import numpy as np
from scipy import ndimage

import xgpr
from tests.ground.modeller import Site, simulate
from tests.helpers import DATA, simulated

NAMES = ["two_point_velocity", "least_squares_velocity", "tangent_velocity", "apex_velocity"]
PLACES = [(3, 1.5), (6.5, 3.5), (10, 2.0), (13.5, 4.0), (17, 2.8)]
CONCRETE = 0.2998 / 7.5**0.5


def pipes(velocity, places, radius=0.0, *, frequency=0.2, length=20, window=130, offset=0.5, spacing=0.1, height=0.01):
    """A raw line across pipes at (position, depth of the top), and its truth. The deeper scatter more."""
    rows = [(x, 0, top, radius, top) for x, top in places]
    speed = velocity if callable(velocity) else lambda z: velocity + 0 * z
    site = Site(speed, frequency, length, window, offset, spacing, conductivity=0.001, height=height, pipes=rows)
    return simulate(site, np.random.default_rng(0))


def gradient(depth):
    return 0.12 - 0.005 * np.minimum(depth, 8)


def culverts():
    return pipes(0.11, [(4.5, 1.2), (10, 1.5), (15.5, 1.8)], 0.75, window=85)


def fits(section, truth, **options):
    """Fit each target from a rough apex, and give its true RMS velocity."""
    period = 1000 / section.attrs["antenna_frequency"]
    for position, time in zip(truth.target_position.values, truth.target_time.values, strict=True):
        rms = float(truth.true_rms_velocity.interp(time=time, position=position))
        apex = np.hypot(time, section.attrs["antenna_offset"] / rms) - float(truth.time[0])
        yield xgpr.fit_hyperbola(section, position + 0.3 * rms * period, apex + 0.2 * period, **options), rms


def describe_points(name, line):
    for phase in (None, False):
        rows = [
            [[fit[key] / rms - 1 for key in NAMES], [fit[f"{key}_std"] / rms for key in NAMES]]
            for fit, rms in fits(*line, antenna_phase=phase)
        ]
        errors, stated = (100 * np.abs(rows).mean(axis=0)).round(1)
        print(f"{name}, antenna_phase={phase}: mean absolute error {errors} %, stated {stated} % of", *NAMES)


def describe_interval(upper, lower):
    line = pipes(lambda z: np.where(z < 1.2, upper, lower), [(4, 1.2), (11, 2.7)], length=17)
    (first, _), (second, rms) = fits(*line)
    found = xgpr.interval_from_hyperbolas(first, second)
    times, speeds = np.transpose([(fit.focus_time.item(), fit.focus_velocity.item()) for fit in (first, second)])
    dix = np.sqrt(np.diff(times * speeds**2) / np.diff(times)).item()
    print(
        f"1.5 m of {lower} under 1.2 m of {upper} m/ns: {found.interval_velocity:.3f} ± "
        f"{found.interval_velocity_std:.3f} m/ns and {found.interval_thickness:.2f} ± "
        f"{found.interval_thickness_std:.2f} m; by Dix {dix:.3f}. The "
        f"lower's tangent {second.tangent_velocity / rms - 1:+.1%}, at the apex {second.apex_velocity / rms - 1:+.1%}"
    )


def describe_circle(name, fit, radius, velocity):
    corrected, sized = fit.gpr.correct_foci(radius=radius), fit.gpr.estimate_radius(velocity)
    print(
        f"{name}: as a point {fit.focus_velocity.item() / velocity - 1:+.1%}, "
        f"corrected {corrected.focus_velocity.item() / velocity - 1:+.1%}, top {corrected.focus_depth.item():.3f} m, "
        f"radius {sized.target_radius.item():.2f} ± {sized.target_radius_std.item():.2f} m given the velocity "
        f"and {fit.circle_radius.item():.2f} ± {fit.circle_radius_std.item():.2f} m without"
    )


def describe_bar(section, time):
    for offset, phase in ((section.antenna_offset, None), (section.antenna_offset, False), (0.0, False)):
        fit = xgpr.fit_hyperbola(section.assign_attrs(antenna_offset=offset), 0.3, time, antenna_phase=phase)
        describe_circle(f"bar, offset {offset:g} m, antenna_phase={phase}", fit, 0.008, CONCRETE)


def culvert_image(section, truth, way):
    if way == "velocity_analysis":
        return xgpr.velocity_analysis(section, target_radius=0.75, progress=False).image
    section = xgpr.preprocess(section, time_zero=-float(truth.time[0]))
    method, *switches = way.split(", ")
    return xgpr.migrate(section, 0.11, method=method, depth=np.arange(0, 4, 0.02), **dict.fromkeys(switches, True))


def arcs(image, truth):
    """For each culvert: the radius that best fits its crest within 40° of the top, and the crest's largest miss."""
    envelope = xgpr.envelope(image.rename(depth="time").assign_coords(time=image.depth.values)).values
    dz, dx = float(image.depth[1]), float(image.position[1])
    angle, spoke = np.radians(np.linspace(-40, 40, 17)), np.arange(0.4, 1.1, 0.002)[:, None]
    rows = []
    for position, top in zip(truth.target_position.values, truth.target_depth.values, strict=True):
        places = (top + 0.75 - spoke * np.cos(angle)) / dz, (position + spoke * np.sin(angle)) / dx
        crest = spoke[ndimage.map_coordinates(envelope, places).argmax(axis=0), 0]
        centre, constant = np.linalg.lstsq(np.column_stack([2 * crest * np.cos(angle), crest**0]), crest**2)[0]
        rows.append((np.sqrt(constant + centre**2), abs(crest - 0.75).max()))
    return np.transpose(rows)


def describe_culverts(line):
    for top, (fit, velocity) in zip(line[1].target_depth.values, fits(*line), strict=True):
        describe_circle(f"culvert at {top:.2f} m", fit, 0.75, velocity)
    for way in ("phase_shift", "phase_shift, antenna_phase", "reverse_time", "velocity_analysis"):
        print(f"Culverts by {way}: radii and misses in m", *arcs(culvert_image(*line, way), line[1]).round(3))


def main():
    describe_points("gradient", pipes(gradient, PLACES))
    describe_interval(0.13, 0.07)
    describe_interval(0.07, 0.12)
    describe_culverts(culverts())
    slab = {"frequency": 1.5, "length": 0.6, "window": 6, "offset": 0.058, "spacing": 0.005, "height": 0.001}
    bar = pipes(CONCRETE, [(0.3, 0.05)], 0.008, **slab)
    print(f"The bar's top is {bar[1].target_depth.item():.3f} m deep.")
    describe_bar(bar[0], 2.4)
    for reach in (3.0, 10.0):
        found = xgpr.search_semi_axes(1.0, 1.5, max_distance=reach)
        speeds = found.velocity.values[found.matches]
        print(f"Table 3 over ±{reach:g} m: {speeds.size} shapes match, at {speeds.min():.2f} to {speeds.max():.2f}")


def outside():
    for name in ("gradient", "layered"):
        describe_points(name, simulated(name))
    describe_culverts(simulated("culverts"))
    void = xgpr.open_section(DATA / "void" / "void_merged.h5")
    describe_circle("void", xgpr.fit_hyperbola(void, position=1.75, time=24), 0.05, 0.1)
    describe_bar(simulated("../slabs/bars_50")[0], 2.0)

    for offset, phase in ((0.058, None), (0.058, False), (0.0, None), (0.0, False)):
        slab = xgpr.open_section(DATA / "field/fhwa/Lab_specimen_data.DZT", antenna_offset=offset)
        time = float(slab.time[0]) + 3.2
        bars = [xgpr.fit_hyperbola(slab, 0.07 + 0.203 * bar, time, antenna_phase=phase) for bar in range(14)]
        found, std = np.transpose([(f.focus_velocity.item(), f.focus_velocity_std.item()) for f in bars])
        print(
            f"14 bars, {offset=}, antenna_phase={phase}: {found.mean():.3f}, scatter {found.std():.3f}, "
            f"stated {std.mean():.3f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", xgpr.GPRWarning)
    outside() if "outside" in sys.argv else main()
