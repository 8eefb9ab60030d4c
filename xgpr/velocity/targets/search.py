"""The search of Smith and Ferguson over a hyperbolic reflector's own axes (their table 3)."""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgpr.checks import check_axis, check_number, check_size
from xgpr.errors import GPRWarning, InputError
from xgpr.velocity.targets.correction import Solver, fit_reflector

_AXES = np.arange(1, 10, 2) / 3  # depths: table 3 for a depth of 1.5 m, the middle of the paper's range
_MOST_SHAPES = 2**16


def search_semi_axes(
    velocity: float,
    depth: float,
    *,
    max_distance: float,
    semi_axes: tuple[ArrayLike, ArrayLike] | None = None,
    offset: float = 0.0,
    solver: Solver = "least_squares",
    grid: tuple[ArrayLike, ArrayLike] | None = None,
    tolerance: float = 0.005,
) -> xr.Dataset:
    """Match a point's hyperbola by hyperbolic reflectors of many shapes, to see how little it says of the shape.

    This is the search of table 3 in Smith and Ferguson, "Geometrical corrections for poststack image focusing velocity
    analysis". At zero offset a whole family matches exactly: for any factor ``k`` below 1, the reflector whose top lies
    at ``a = k depth``, with ``b = depth sqrt(1 - k**2)``, in ground of ``k velocity``. So the best match is no estimate
    of the ground's velocity; the range of those that match is what the data leave open. Any consistent units will do.

    Parameters
    ----------
    velocity, depth, max_distance, offset, solver, grid
        As in `fit_reflector`, for one hyperbola.
    semi_axes : (a, b), optional
        The values to try for the vertical and the horizontal semi-axis, in every combination. By default
        each takes five from a third of `depth` to three times it.
    tolerance : float
        The misfit that the data cannot tell from none: the error of a pick over its time. On a `grid`, allow for its
        steps too.

    Returns
    -------
    Dataset
        Over (a, b): the ground's ``velocity``, the ``depth`` of the top and the ``misfit``, as `fit_reflector` gives
        them and NaN where no buried reflector matches; and ``matches``, true where the misfit is within `tolerance`.

    Examples
    --------
    >>> import xgpr
    >>> found = xgpr.search_semi_axes(0.1, 1.0, max_distance=2.0, semi_axes=([0.6, 0.8], [0.6, 0.8]), tolerance=1e-6)
    >>> found.velocity.values[found.matches].round(3)
    array([0.06, 0.08])
    """
    velocity, depth = check_number(velocity, "velocity", ""), check_number(depth, "depth", "")
    reach, offset = check_number(max_distance, "max_distance", ""), check_number(offset, "offset", "", zero=True)
    tolerance = check_number(tolerance, "tolerance", "", most=1)
    semi_axes = (depth * _AXES, depth * _AXES) if semi_axes is None else semi_axes
    if not isinstance(semi_axes, tuple | list) or len(semi_axes) != 2:
        raise InputError(f"semi_axes must be a pair of lists (vertical, horizontal), not {semi_axes!r}.")
    a, b = (check_axis(values, "semi_axes") for values in semi_axes)
    if min(a.min(), b.min()) <= 0:
        raise InputError("semi_axes must be positive. Give lengths in the unit of depth.")
    check_size(a.size * b.size, _MOST_SHAPES, "shapes", "Give fewer semi_axes.")

    with warnings.catch_warnings(action="ignore", category=GPRWarning):  # that some shapes cannot match is an answer
        fit = fit_reflector(
            velocity, depth, max_distance=reach, semi_axes=(a[:, None], b), offset=offset, solver=solver, grid=grid
        )
    fields = {
        "velocity": (fit.velocity, "Velocity of the ground"),
        "depth": (fit.depth, "Depth of the top"),
        "misfit": (fit.misfit, "Mean relative difference of the curves"),
        "matches": (fit.misfit <= tolerance, "Whether the misfit is within the tolerance"),
    }
    axes = {"a": ("a", a, {"long_name": "Vertical semi-axis"}), "b": ("b", b, {"long_name": "Horizontal semi-axis"})}
    variables = {name: (("a", "b"), values, {"long_name": text}) for name, (values, text) in fields.items()}
    return xr.Dataset(variables, axes, {"tolerance": tolerance})
