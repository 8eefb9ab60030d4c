"""The figure of one fitted hyperbola."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xgpr.kernels.traveltime import diffraction_time
from xgpr.plot import drawing
from xgpr.plot.sections import plot_section
from xgpr.section import antenna_offset
from xgpr.velocity.hyperbola.estimates import ESTIMATES

_COLOURS = {"two_point": "#0072b2", "least_squares": "#e69f00", "tangent": "#009e73"}
_TANGENTS = 6
_MARGIN = 2.5  # periods above the apex and below the limbs


def plot_hyperbola(fit: xr.Dataset, *, title: str | None = None, **style: Any) -> Figure:
    """Draw the picks, the fitted curve and some tangents on the section, and the three velocities below it.

    `style` is that of `plot_section`.
    """
    figure, (top, bottom) = plt.subplots(2, figsize=(8, 7.5), height_ratios=(2, 1), sharex=True, layout="constrained")
    focus, position = fit.isel(focus=0), fit.position.values
    margin = _MARGIN * 1000 / fit.attrs["dominant_frequency"]
    shown = fit.section.sel(time=slice(float(fit.pick_time.min()) - margin, float(fit.pick_time.max()) + margin))
    title = title or f"Apex at {focus.focus_position.item():.2f} m, {focus.focus_depth.item():.3g} m deep"
    plot_section(shown, ax=top, title=title, **({"colorbar": False} | style))
    top.set(autoscale_on=False, xlabel="")

    distance = position - focus.focus_position.item()
    curve = diffraction_time(focus.focus_time.item(), distance, focus.focus_velocity.item(), antenna_offset(fit))
    top.plot(position, curve, color=_COLOURS["least_squares"], linewidth=1, label="Fitted curve")
    top.plot(position, fit.pick_time, ".", color="#cc3311", markersize=3, label="Picks", zorder=3)
    used = np.flatnonzero(fit.pick_velocity.notnull())
    ends = 0.12 * focus.focus_aperture.item() * np.array([-1, 1])
    for number, index in enumerate(used[np.linspace(0, used.size - 1, min(_TANGENTS, used.size)).astype(int)]):
        time = fit.pick_time.values[index] + ends * fit.pick_slope.values[index]
        top.plot(position[index] + ends, time, color=_COLOURS["tangent"], label=None if number else "Tangents")
    top.legend(loc="lower center")

    bottom.plot(position, fit.pick_velocity, ".", color=_COLOURS["tangent"], markersize=4)
    for name, label in ESTIMATES.items():
        velocity, std = float(fit[f"{name}_velocity"]), float(fit[f"{name}_velocity_std"])
        bottom.axhline(velocity, color=_COLOURS[name], label=f"{label}: {velocity:.4f} ± {std:.4f}")
        bottom.axhspan(velocity - std, velocity + std, color=_COLOURS[name], alpha=0.12, linewidth=0)
    bottom.set(xlabel=drawing.label(fit.position), ylabel="Velocity (m/ns)")
    figure.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    if np.isfinite(apex := float(fit.get("apex_velocity", np.nan))):
        std = float(fit.apex_velocity_std)
        label = f"At the apex: {apex:.4f} ± {std:.4f}"
        mark = bottom.errorbar(focus.focus_position.item(), apex, std, fmt="D", color=_COLOURS["tangent"], label=label)
        bottom.legend(handles=[mark], fontsize=9)
    return figure
