"""The antennas, as far as the curve of a diffraction depends on them."""

from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgpr.checks import check_choice
from xgpr.errors import warn
from xgpr.kernels.near_field import RAISED, group_table, near_phase, phase_table
from xgpr.processing.surface import is_referred
from xgpr.pulse import with_period
from xgpr.section import LIGHT_SPEED, Dipoles, antenna_offset

Array = NDArray[np.float64]


ASSUMED = "assumed: usual for this frequency"
"""The source of an offset that nobody stated."""

USUAL_OFFSET = 0.22
"""Between the halves of a common antenna, in wavelengths of air."""

_MAKERS = ("GSSI", "Sensors", "MALA", "ImpulseRadar", "IDS")  # whose files are never simulations at zero offset

PHASE_DOUBT = 0.3
"""Real antennas are no line sources: the share of their phase term that may be wrong, unless the line tells."""


@dataclass(frozen=True)
class Antenna:
    """A pair of antennas. Lengths are in m."""

    offset: float = 0.0
    offset_known: bool = True
    strength: float = 0.0
    """How strongly they turn the phase of a diffraction's limbs, against bare line sources."""
    strength_std: float = 0.0
    dipoles: str = "across"
    height: float = 0.0
    """Above the ground: the median along the line."""
    height_std: float = 0.0

    @classmethod
    def of(cls, line: xr.DataArray | xr.Dataset, phase: bool | None = None, dipoles: str | None = None) -> Self:
        """Read what a section, a table of foci or a result says of its antennas, unless the arguments overrule it."""
        check_choice(phase, "antenna_phase", (True, False, None))
        attrs, dipoles = line.attrs, line.attrs.get("dipoles", "across") if dipoles is None else dipoles
        check_choice(dipoles, "dipoles", get_args(Dipoles))
        strength = float(attrs.get("antenna_phase", 0) if phase is None else phase)
        std = PHASE_DOUBT * strength
        if phase is None and strength:
            strength, std = attrs.get("antenna_phase_strength", strength), attrs.get("antenna_phase_std", std)
        heights = line.antenna_height if is_referred(line) else getattr(line, "focus_antenna_height", None)
        height = 0.0 if heights is None or not heights.size else float(np.nanmedian(heights))
        known = "antenna_offset" in attrs and attrs.get("antenna_offset_source") != ASSUMED
        return cls(antenna_offset(line), known, strength, std, dipoles, height, attrs.get("antenna_height_std", 0.0))

    def attributes(self) -> dict[str, Any]:
        """Return the attributes from which `of` reads the antennas' response."""
        phase = {"antenna_phase_strength": self.strength, "antenna_phase_std": self.strength_std}
        return {"antenna_phase": int(bool(self.strength or self.strength_std)), **phase, "dipoles": self.dipoles}

    def is_raised(self, period: float) -> bool:
        """Tell whether rays refract at the surface. Under a narrower gap they leave it at every angle."""
        return self._gap(period) >= RAISED

    def table(self, period: float, *, group: bool = False) -> Array:
        """Return the phases of `near_field` at full strength, or by how much they delay the envelope."""
        return (group_table if group else phase_table)(self._gap(period), self.dipoles == "along")

    def leg_phase(self, period: float, velocity: ArrayLike, wavelengths: ArrayLike, angle: ArrayLike) -> Array:
        """Return one leg's phase at full strength, counted from that of a vertical one."""
        return near_phase(velocity, np.maximum(wavelengths, 1e-3), angle, self.table(period))

    def _gap(self, period: float) -> float:
        return float(f"{self.height / (LIGHT_SPEED * period):.2g}") if self.height and period else 0.0


def with_offset(section: xr.DataArray, *, always_warn: bool = True) -> xr.DataArray:
    """Warn of a line whose antenna offset is unknown, and give one from an instrument the offset that is usual."""
    recorded = str(section.attrs.get("file_format")).startswith(_MAKERS)
    if "antenna_offset" in section.attrs or not (recorded or always_warn):
        return section
    offset = float(f"{USUAL_OFFSET * LIGHT_SPEED * float(with_period(section)[1].value):.2g}") if recorded else 0.0
    taken = f"{offset:g} m, as is usual at this frequency" if recorded else "0"
    warn(
        f"The distance between transmitter and receiver is unknown and taken as {taken}, which widens the error of "
        "shallow velocities. Give antenna_offset= in m to open_section (--antenna-offset on the command line)."
    )
    return section.assign_attrs(antenna_offset=offset, antenna_offset_source=ASSUMED) if recorded else section
