"""The coarse scan: every place and velocity at which something might focus."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.curves import Layout, aperture_reach
from xgpr.kernels.diffraction import LEAST_BEND, SAMPLES_PER_PERIOD
from xgpr.kernels.lanes import halved, halved_power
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
_VELOCITY_STEP = 0.3  # in its log, times the bend; half of it moves a curve's end by as many periods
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
    if not time.size:
        return
    count, fields = len(field.traces), {1: (field, 0.0)}
    trials = [
        np.concatenate([np.geomspace(a, b, int(np.log(b / a) * bend / _VELOCITY_STEP + 1.999)) for a, b in ranges])
        for bend in _BENDS
    ]
    strides = [_strides(field, speeds) for speeds in trials]
    best, chosen = (np.zeros((len(_BENDS), time.size, count), kind) for kind in (np.float32, np.int16))
    for stride in np.unique(np.concatenate(strides)).tolist():
        coarse, first = _coarser(fields, stride)
        scan, column = _Scan(coarse, time, np.max(ranges)), _nearest(np.arange(count), first, stride, coarse)
        for k, bend in enumerate(_BENDS):
            score, trial = scan.best(
                {key: trials[k][key] for key in np.flatnonzero(strides[k] == stride).tolist()}, bend
            )
            score = score.take(column, axis=1)
            chosen[k] += (score > best[k]) * (trial.take(column, axis=1) - chosen[k])
            np.maximum(best[k], score, out=best[k])
        del scan

    for k, (bend, least) in enumerate(zip(_BENDS, _LEAST_CONTRASTS, strict=True)):
        window = (_APEXES_PER_PERIOD + 1, 2 * max(int(np.median(trials[k]) * period / 4 / dx), 1) + 1)
        trace, row = np.nonzero(((best[k] == _greatest_near(best[k], window)) & (best[k] > least)).T)
        velocity, used = trials[k][chosen[k, row, trace]], strides[k][chosen[k, row, trace]]
        # A circle's top curves as a point does in faster ground.
        apexes = time[row] / period, np.hypot(velocity, radius / time[row]) - radius / time[row]
        for stride in np.unique(used).tolist():
            coarse, first = fields[stride]
            starts = np.column_stack([_nearest(trace, first, stride, coarse), *apexes])[used == stride]
            places, figures = coarse.follow_all(starts, bend, _STEPS)
            worths = worth(figures, places[:, 0], coarse)
            places[:, 0] = first + stride * places[:, 0]
            yield Candidates(places, bend, worths)


def worth(figures: Figures, trace: Any, field: Wavefield) -> Any:
    """Return an event's evidence, or less strictly that of one which the line's end has robbed of a limb."""
    before, after = trace < figures.half_width, len(field.traces) - 1 - trace < figures.half_width
    if not np.any(before | after):
        return figures.evidence
    robbed = (before | after) & (figures.apex > 0) & (before | (figures.left > 0)) & (after | (figures.right > 0))
    middle = np.sort([figures.left, figures.apex, figures.right], axis=0)[1]
    return np.maximum(figures.evidence, robbed * middle * figures.semblance**0.5 / 2)


def _strides(field: Wavefield, velocities: Array) -> NDArray[np.int64]:
    """Return how many traces are averaged for each velocity: 1, 2, 3, 4, 6, 8, 12..."""
    speeds = np.where(field.heights.any(), LIGHT_SPEED / 2, velocities)
    most = np.clip(speeds * field.period / _TRACES_PER_WAVELENGTH / field.setup[1], 1, None)
    most = np.minimum(most, max(len(field.traces) / _FEWEST_TRACES, 1))
    octave = 2 ** np.log2(most).astype(np.int64)
    return np.asarray(np.where(most >= 1.5 * octave, 3 * octave // 2, octave))


def _nearest(trace: NDArray[np.int64], first: float, stride: int, coarse: Wavefield) -> NDArray[np.int64]:
    return np.asarray(np.clip(np.rint((trace - first) / stride), 0, len(coarse.traces) - 1), np.int64)


def _coarser(fields: dict[int, tuple[Wavefield, float]], stride: int) -> tuple[Wavefield, float]:
    """Return the field with each `stride` traces averaged and the place of its first, and add it to the `fields`."""
    if stride not in fields:
        step = 1 if stride % 2 else stride // 2
        finer, start = _coarser(fields, step)
        made, first = finer.coarser(stride // step)
        fields[stride] = made, start + first * step
    return fields[stride]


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

    def __init__(self, field: Wavefield, time: Array, fastest: float) -> None:
        self.field, self._time = field, time
        period, dx, offset, _ = self.field.setup
        self._height = float(np.median(field.heights))
        reach = min(float(bent_reach(time[-1], fastest, _BENDS[-1] * period, self._height)), self.field.farthest * dx)
        sampling, (traces, samples) = (0.0, period / SAMPLES_PER_PERIOD, dx, offset), self.field.traces.shape
        self._layout = Layout(*sampling, samples, traces, range(traces), 1, int(reach / dx) + 1, self._height)
        self._signal = self._layout.pad(halved(self.field.traces).T)
        self._power = halved_power(self._signal)
        self._power += 1e-5 * self._power.max() + 1e-30

    def best(self, trials: dict[int, float], bend: float) -> tuple[Floats, NDArray[np.int16]]:
        """Return the best score of some velocities over (time, trace), and its key. Keys ascend."""
        time, height, period, geometry = self._time, self._height, self.field.period, self.field.geometry
        turned = geometry.antenna.strength > 0.5 and geometry.antenna.dipoles == "across" and not height
        best = Best(self._signal, self._power, time.size, len(self.field.traces), 3 * _APEXES_PER_PERIOD)
        for key, velocity in trials.items():
            cone = aperture_reach(time + 2 * height / velocity, velocity, geometry.aperture)
            least, most = (bent_reach(time, velocity, periods * period, height) for periods in (1, bend))
            curves = self._layout.curves(time, velocity, np.minimum(np.maximum(cone, least), most), phase=turned)
            best.offer(curves, key, np.maximum(2 * curves.weight.sum(axis=1), 5) / _PERFECT_CONTRAST)
        return best.score, best.key.astype(np.int16)
