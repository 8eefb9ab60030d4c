"""The envelope spectrum: the void of Zhou et al., and the diffractors that it finds on a line.

The argument ``outside`` takes the reference data in place of lines that are modelled here.
"""

import sys

import numpy as np
from scipy import ndimage

import xgpr
from tests.helpers import DATA, simulated

TRIALS = np.linspace(0.07, 0.14, 141)
PUBLISHED = {"equalize": False, "threshold": 0.7}


def modelled_void():
    """The paper's model and survey, without noise. The clock starts 2.8 ns before the pulse's centre leaves."""
    survey = {"length": 3.2, "trace_spacing": 0.05, "time_window": 40, "time_step": 0.05, "antenna_offset": 0.01}
    return xgpr.synthetic.line(0.1, [(1.6, 1.05)], radius=0.05, frequency=500, delay=2.8, **survey)


def full_wave_void():
    return xgpr.open_section(DATA / "void" / "void_merged.h5")


def as_in_the_paper(raw, first_break=True):
    """No filter and no gain: the mean trace is taken off, and time runs from the first break or the pulse's centre."""
    direct = abs(raw.mean("position"))
    zero = (direct > 0.05 * direct.max()).idxmax() if first_break else xgpr.estimate_time_zero(raw)
    return xgpr.correct_time_zero(raw - raw.mean("position"), float(zero))


def clusters(section, **options):
    """The clusters above half the peak in the slice through the apex, and the peak's velocity.

    The slice starts below the direct wave, and ends before the curves grow too short to bend.
    """
    panel = xgpr.velocity_spectrum(section, TRIALS, **options).isel(position=section.sizes["position"] // 2)
    panel = panel.sel(time=slice(10, 29))
    return ndimage.label(panel > panel.max() / 2, np.ones((3, 3)))[1], float(panel.max("time").idxmax())


def detections(section, truth, **options):
    """The diffractors found, their number, the false peaks, and the relative errors of the true peaks' velocities."""
    diffractions = xgpr.separate(xgpr.preprocess(section, time_zero=0.0))
    foci = xgpr.peaks(xgpr.velocity_spectrum(diffractions, TRIALS[::2], **options))
    match = (abs(foci.focus_position - truth.target_position) < 0.3) & (abs(foci.focus_time - truth.target_time) < 3)
    real = match.any("target")
    rms = truth.true_rms_velocity.sel(time=foci.focus_time, position=foci.focus_position, method="nearest")
    return (
        int(match.any("focus").sum()),
        truth.sizes["target"],
        int((~real).sum()),
        (foci.focus_velocity / rms - 1)[real],
    )


def model_error(section, truth, **options):
    """The mean relative error of the analysis's model, down to the deepest diffractor."""
    result = xgpr.velocity_analysis(section, method="envelope", time_zero=0.0, progress=False, **options)
    true = truth.true_velocity.sel(depth=slice(truth.target_depth.max()))
    return float(abs(result.velocity_model.interp_like(true) / true - 1).mean())


def main(void, lines):
    clean, paper = xgpr.preprocess(void), as_in_the_paper(void)
    for name, section, options in [
        ("the defaults, after preprocess", clean, {}),
        ("as in the paper", paper, PUBLISHED),
        ("  but time from the pulse's centre", as_in_the_paper(void, first_break=False), PUBLISHED),
        ("  but a window of 0.2 ns", paper, PUBLISHED | {"window": 0.2}),
        ("  but with dewow and band-pass", xgpr.bandpass(xgpr.dewow(paper)), PUBLISHED),
        ("  but with gain", xgpr.gain(paper, power=1.0), PUBLISHED),
        ("  but after preprocess", clean, PUBLISHED),
        ("equalize=False, after preprocess", clean, {"equalize": False}),
    ]:
        found = {signal: clusters(section, signal=signal, **options) for signal in ("envelope", "amplitude")}
        print(f"{name:36}", *(f"{signal}: {count} at {speed:.4f} m/ns." for signal, (count, speed) in found.items()))
    for name, line in lines.items():
        for options in ({}, {"equalize": False}, {"equalize": False, "aperture": 45}):
            found, targets, false, errors = detections(*line, **options)
            print(f"{name} {options}: {found} of {targets}, {false} false, mean error {abs(errors).mean().item():.1%}")
        for options in ({}, {"model": "picks"}, {"model": "picks", "equalize": False, "aperture": 45}):
            print(f"{name} {options}: error of the model {model_error(*line, **options):.1%}")


if __name__ == "__main__":
    if "outside" in sys.argv:
        names = ("gradient", "layered", "lateral")
        main(full_wave_void(), {name: simulated(name, true_time_zero=True) for name in names})
    else:
        example = xgpr.synthetic.example()
        main(modelled_void(), {"example": (example.amplitude, example)})
