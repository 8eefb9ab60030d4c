"""The width in velocity of the semblance's peaks at known diffractors, with and without weights, in percent."""

import numpy as np
from scipy import signal

import xgpr
from tests.benchmarks.ridge import lines, wants_reference

TRIALS = np.geomspace(0.06, 0.17, 140)


def width(spectrum):
    """The full width at half height of the highest peak of a spectrum over velocity, in m/ns."""
    _, _, *ends = signal.peak_widths(np.pad(spectrum.values, 1), [spectrum.values.argmax() + 1])
    return np.ptp(np.interp(np.ravel(ends) - 1, np.arange(spectrum.size), spectrum.velocity))


def peaks(cube, truth):
    """Medians of the width at the diffractor's own time, of the width of its whole spot, and of the peak's error."""
    period, rows = 1000 / float(cube.dominant_frequency), []
    for time, position in zip(truth.target_time.values, truth.target_position.values, strict=True):
        panel = cube.sel(position=position, method="nearest")
        cut, spot = panel.sel(time=time, method="nearest"), panel.sel(time=slice(time - period, time + period))
        true = float(truth.true_rms_velocity.sel(time=time, position=position, method="nearest"))
        rows.append(np.array([width(cut), width(spot.max("time")), float(cut.idxmax()) - true]) / true)
    return 100 * np.median(rows, axis=0)


if __name__ == "__main__":
    print("each for balance 0, 0.5 and 1")
    for name, section, truth in lines(wants_reference(__doc__), 2):
        diffractions = xgpr.separate(xgpr.preprocess(section, time_zero=-float(truth.time[0])))
        attributes = xgpr.coherence(diffractions)
        weights = [xgpr.weights(attributes, balance=balance) for balance in (0, 0.5, 1)]
        for options in ({"signal": "real"}, {}, {"aperture": 45}, {"antenna_phase": True}):
            cubes = (xgpr.semblance(diffractions, TRIALS, weights=weight, **options) for weight in weights)
            cut, spot, error = np.transpose([peaks(cube, truth) for cube in cubes]).round(1)
            print(f"{name:9} {options!s:24} at one time {cut}  whole spot {spot}  error {error}", flush=True)
