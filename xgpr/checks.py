"""Checks of the arguments that many steps share."""

import math
import os
import sys
from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgpr.errors import InputError

SLOWEST_SPEED = 0.01  # m/ns, a third of water's: anything slower is a mistake of units
MOST_SAMPLES = 2**20  # in a trace
MOST_TRACES = 2**27  # whose positions alone take 1 GiB
MOST_VELOCITIES = 4096  # in a scan, where a few hundred resolve any peak
MOST_SLOPES = 2**14  # in a scan
WIDEST = 1e6  # m, of a window whose cost grows with its width


_SPELLINGS = {
    "ns": {"ns", "nanosecond", "nanoseconds"},
    "m": {"m", "metre", "metres", "meter", "meters"},
    "m/ns": {"m/ns", "m ns-1"},
}


_SHORTEST_WINDOW = 1e-5  # ns


def check_units(array: xr.DataArray | xr.Variable, unit: str, what: str) -> None:
    """Refuse an array whose ``units`` attribute names another unit. No attribute means the data model's unit."""
    given = str(array.attrs.get("units") or unit)
    if given.strip().lower() not in _SPELLINGS[unit]:
        raise InputError(f"{what} is in {given!r}, but xgpr works in {unit}. Convert it and set its 'units' to match.")


def check_number(value: Any, name: str, unit: str, *, zero: bool = False, most: float = np.inf) -> float:
    """Return `value` as a float if it is finite, positive (or `zero`) and at `most` the limit."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = np.nan
    if not (np.isfinite(number) and (number >= 0 if zero else number > 0) and number <= most):
        kind = "zero or a positive number" if zero else "a positive number"
        limit = f", at most {most:g}" if np.isfinite(most) else ""
        raise InputError(f"{name} must be {kind}{f' in {unit}' if unit else ''}{limit}, not {value!r}.")
    return number


def check_count(value: Any, name: str, *, least: int = 1, most: int) -> int:
    """Return `value` if it is a whole number within the limits."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number of at least {least} and at most {most}, not {value!r}.")
    return int(value)


def check_size(count: float, most: int, what: str, cure: str) -> None:
    """Refuse more than `most` of something, before room is made for it."""
    if not count <= most:
        raise InputError(f"This would take {count:.3g} {what}, past the limit of {most}. {cure}")


def check_memory(shape: Collection[float], cure: str, *, itemsize: int = 4) -> None:
    """Refuse an array that, with one working copy, is more than this process can hold."""
    size, room = itemsize * math.prod(map(float, shape)), _memory()
    if not 2 * size <= room:
        raise InputError(
            f"An array of {' × '.join(f'{side:.0f}' for side in shape)} values takes {size / 2**30:.3g} GiB, past the "
            f"limit of half of the {room / 2**30:.3g} GiB of memory. {cure}"
        )


def _memory() -> float:
    if sys.platform == "win32":
        return 2.0**39
    import resource

    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), allowed if allowed > 0 else math.inf)


def check_choice(value: Any, name: str, choices: Collection[Any]) -> None:
    """Refuse a `value` that is none of the `choices`."""
    if (isinstance(value, np.ndarray | xr.DataArray) and value.size != 1) or value not in list(choices):
        raise InputError(f"Unknown {name} {value!r}. Choose one of {', '.join(map(repr, choices))}.")


def check_velocity(velocity: ArrayLike, name: str = "velocity") -> NDArray[np.float64]:
    """Return radar velocities in m/ns as an array, refusing values that can only be in another unit."""
    try:
        values = np.asarray(velocity, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers in m/ns, not {velocity!r}.") from None
    if values.size == 0 or not np.isfinite(values).all():
        raise InputError(f"{name} is empty, or holds NaN or infinity. Give finite values in m/ns everywhere.")
    low, high = values.min(), values.max()
    if high > 0.3 * (1 + 1e-6):  # light's speed, as people round it and float32 stores it
        hint = "m/s: divide by 1e9" if high > 1e6 else "m/µs or cm/ns: divide by 1000 or 100"
        raise InputError(f"{name} reaches {high:.4g}, faster than light's 0.3 m/ns. It may be in {hint} for m/ns.")
    if low < SLOWEST_SPEED * (1 - 1e-6):
        raise InputError(f"{name} falls to {low:.4g}, far below water's 0.033 m/ns. Give values of 0.01 to 0.3 m/ns.")
    return values


def check_trial_velocities(velocity: ArrayLike) -> NDArray[np.float64]:
    """Return trial velocities in m/ns as an ascending axis."""
    if isinstance(velocity, xr.DataArray):
        check_units(velocity, "m/ns", "velocity")
    if np.ndim(velocity) > 1:
        raise InputError("velocity must be a list of trial values in m/ns, such as np.linspace(0.07, 0.13, 61).")
    values = np.unique(check_velocity(velocity))
    check_size(values.size, MOST_VELOCITIES, "trial velocities", "Steps of 0.5 % are fine enough.")
    return values


def check_axis(values: ArrayLike, name: str, *, ascending: bool = False) -> NDArray[np.float64]:
    """Return an axis that the user gave in m."""
    if isinstance(values, xr.DataArray):
        check_units(values, "m", name)
    nodes = np.asarray(values)
    if nodes.ndim != 1 or not nodes.size or nodes.dtype.kind not in "iuf" or not np.isfinite(nodes).all():
        raise InputError(f"{name} must be a list of values in m, such as np.linspace(0, 5, 101).")
    check_size(nodes.size, MOST_TRACES if "position" in name else MOST_SAMPLES, f"values of {name}", "Give fewer.")
    if ascending and (nodes[1:] <= nodes[:-1]).any():
        raise InputError(f"{name} must be ascending, with no repeats. Sort it with np.unique.")
    return nodes.astype(float)


def check_aperture(aperture: float, max_distance: float | None) -> tuple[float, float | None]:
    """Return the aperture in degrees and its cap in m as numbers."""
    angle = check_number(aperture, "aperture", "degrees", most=90)
    return angle, None if max_distance is None else check_number(max_distance, "max_distance", "m")


def check_window(window: float | None) -> float | None:
    """Return the length in ns of a window in time, or None for the step's default."""
    if window is None:
        return None
    window = check_number(window, "window", "ns")
    if window < _SHORTEST_WINDOW:
        raise InputError(f"window is {window:.3g}, which looks like seconds. Multiply it by 1e9 for ns.")
    return window
