"""The coarse scan: every place and velocity at which something might focus."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.curves import Layout, aperture_reach
from xgpr.kernels.diffraction import LEAST_BEND, SAMPLES_PER_PERIOD
from xgpr.kernels.lanes import halved
from xgpr.kernels.scan import Best
from xgpr.section import LIGHT_SPEED
from xgpr.velocity.events.wavefield import Figures, Wavefield

Array = NDArray[np.float64]
Floats = NDArray[np.float32]

_BENDS = (LEAST_BEND, 5.0)  # periods below the apex: for the short limbs of narrow beams, and for faint, long ones
_APEXES_PER_PERIOD = 4
_TRACES_PER_WAVELENGTH = 5  # at least, where the line has as many
_LEAST_CONTRASTS = (5.5, 8.0)  # over the mean of the surroundings, for each bend
_PERFECT_CONTRAST = 9.0  # what a semblance of one counts as at least, for in a row of bars the mean is all signal
_FEWEST_TRACES = 32
_STEPS = 5  # of a rough fit


@dataclass(frozen=True)
class Candidates:
    """Events that have been fitted roughly, perhaps on fewer traces."""

    places: Array
    """A row for each, on the field's own traces."""
    bend: float
    worth: Array


def bent_reach(time: Array | float, velocity: float, bend: float, height: float = 0.0) -> Array:
    """Return about the distance in m at which a curve has bent by `bend` ns."""
    spread = velocity**2 * time + 2 * height * LIGHT_SPEED
    return 0.5 * np.sqrt(bend * (2 * spread + bend * (LIGHT_SPEED if height else velocity) ** 2))


def candidates(field: Wavefield, ranges: tuple[tuple[float, float], ...]) -> Iterator[Candidates]:
    """Scan these ranges of velocity, and fit each peak roughly.

    The measure is semblance times fold, over its own mean at that time and velocity. The mean takes out what beds and
    correlated noise add at every position, so that trial velocities compete on equal terms. A curve is followed only
    for a few periods below its apex, so one coarse step of velocity serves all depths.
    """
    period, dx, _, radius = field.setup
    time = np.arange(period / 2, period * (field.traces.shape[1] - 1) / SAMPLES_PER_PERIOD, period / _APEXES_PER_PERIOD)
    count = len(field.traces)

    @cache
    def coarser(stride: int) -> tuple[Wavefield, float]:
        if stride < 4:
            return field.coarser(stride)
        finer, start = coarser(stride // 2)
        half, first = finer.coarser(2)
        return half, start + first * (stride // 2)

    scans = cache(lambda stride: _Scan(*coarser(stride), stride, count, time, np.max(ranges)))

    @cache
    def scan_for(velocity: float) -> "_Scan":
        speed = LIGHT_SPEED / 2 if field.heights.any() else velocity
        most = min(speed * period / _TRACES_PER_WAVELENGTH / dx, count / _FEWEST_TRACES)
        octave = 2 ** int(np.log2(max(most, 1)))
        return scans(3 * octave // 2 if most >= 1.5 * octave else octave)

    for bend, least in zip(_BENDS, _LEAST_CONTRASTS, strict=True) if time.size else ():
        step = 0.3 / bend  # half of it moves a curve's end by under a third of a period
        trials = np.concatenate([np.geomspace(a, b, int(np.log(b / a) / step + 1.999)) for a, b in ranges])
        used = [scan_for(velocity) for velocity in trials]
        best, chosen = np.zeros((time.size, count), np.float32), np.zeros((time.size, count), np.int16)
        for scan in dict.fromkeys(used):
            score, trial = scan.best({k: one for k, one in enumerate(trials) if used[k] is scan}, bend)
            chosen += (score > best) * (trial - chosen)
            np.maximum(best, score, out=best)

        window = (_APEXES_PER_PERIOD + 1, 2 * max(int(np.median(trials) * period / 4 / dx), 1) + 1)
        trace, row = np.nonzero(((best == _greatest_near(best, window)) & (best > least)).T)
        trial = chosen[row, trace]
        # A circle's top curves as a point does in faster ground.
        starts = time[row] / period, np.hypot(trials[trial], radius / time[row]) - radius / time[row]
        for scan in dict.fromkeys(used):
            own = np.array([one is scan for one in used])[trial]
            places, figures = scan.field.follow_all(np.column_stack([scan.column[trace], *starts])[own], bend, _STEPS)
            worths = worth(figures, places[:, 0], scan.field)
            places[:, 0] = scan.first + scan.stride * places[:, 0]
            yield Candidates(places, bend, worths)


def worth(figures: Figures, trace: Any, field: Wavefield) -> Any:
    """Return an event's evidence, or less strictly that of one which the line's end has robbed of a limb."""
    before, after = trace < figures.half_width, len(field.traces) - 1 - trace < figures.half_width
    if not np.any(before | after):
        return figures.evidence
    robbed = (before | after) & (figures.apex > 0) & (before | (figures.left > 0)) & (after | (figures.right > 0))
    middle = np.sort([figures.left, figures.apex, figures.right], axis=0)[1]
    return np.maximum(figures.evidence, robbed * middle * figures.semblance**0.5 / 2)


def _greatest_near(values: Floats, window: tuple[int, int]) -> Floats:
    """Return the greatest value in a centred window, by shifts, which beats a general filter for one so small."""
    for size in window:
        source, values = values, values.copy(order="K")
        for shift in range(1, size // 2 + 1):
            np.maximum(values[shift:], source[:-shift], out=values[shift:])
            np.maximum(values[:-shift], source[shift:], out=values[:-shift])
        values = values.T
    return values


class _Scan:
    """The field at one spacing of traces, laid out for sums along curves."""

    def __init__(self, field: Wavefield, first: float, stride: int, count: int, time: Array, fastest: float) -> None:
        """Take the field that averages each `stride` of `count` traces, and the place of its `first` among them."""
        self.field, self.first, self.stride, self._time = field, first, stride, time
        period, dx, offset, _ = self.field.setup
        self._height = float(np.median(field.heights))
        reach = min(float(bent_reach(time[-1], fastest, _BENDS[-1] * period, self._height)), self.field.farthest * dx)
        sampling, (traces, samples) = (0.0, period / SAMPLES_PER_PERIOD, dx, offset), self.field.traces.shape
        self._layout = Layout(*sampling, samples, traces, range(traces), 1, int(reach / dx) + 1, self._height)
        self._signal = self._layout.pad(halved(self.field.traces).T)
        self._power = self._signal**2 + (self._signal.view(np.uint32) << 16).view(np.float32) ** 2
        self._power += 1e-5 * self._power.max() + 1e-30
        self.column = np.clip(np.rint((np.arange(count) - first) / stride), 0, traces - 1).astype(int)
        """Which of its traces holds each of the field's own."""

    def best(self, trials: dict[int, float], bend: float) -> tuple[Floats, NDArray[np.int16]]:
        """Return the best score of some velocities over (time, the field's own trace), and its key. Keys ascend."""
        time, height, period, geometry = self._time, self._height, self.field.period, self.field.geometry
        turned = geometry.antenna.strength > 0.5 and geometry.antenna.dipoles == "across" and not height
        best = Best(self._signal, self._power, time.size, len(self.field.traces), 3 * _APEXES_PER_PERIOD)
        for key, velocity in trials.items():
            cone = aperture_reach(time + 2 * height / velocity, velocity, geometry.aperture)
            least, most = (bent_reach(time, velocity, periods * period, height) for periods in (1, bend))
            curves = self._layout.curves(time, velocity, np.minimum(np.maximum(cone, least), most), phase=turned)
            best.offer(curves, key, np.maximum(2 * curves.weight.sum(axis=1), 5) / _PERFECT_CONTRAST)
        return best.score.take(self.column, axis=1), best.key.astype(np.int16).take(self.column, axis=1)
