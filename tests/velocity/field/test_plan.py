import numpy as np
import xarray as xr

from xgpr.velocity.field import plan


def test_windows_follow_ground_that_changes_across_the_lines(monkeypatch):
    monkeypatch.setattr(plan, "_GROUP", 6)
    rng = np.random.default_rng(0)
    place = rng.uniform(0, 6, 18) + 1j * np.linspace(0, 40, 18)
    velocity = 0.1 + 0.0004 * place.imag
    columns = {"position": place.real, "time": rng.uniform(20, 60, 18), "velocity": velocity, "place": place}
    columns |= {"velocity_std": 0.003 * velocity, "aperture": np.full(18, 0.3), "heading": np.ones(18, complex)}
    data = xr.Dataset({f"focus_{name}": ("focus", values) for name, values in columns.items()})
    north = np.linspace(2, 38, 73)
    tracks = np.r_[3 + 1j * north, 25 + 20j]
    field, trust = plan.fit_plan(data, tracks, 70.0, None, lambda calls: [call() for call in calls])
    row = field.along(np.arange(74), tracks).interp(time=40.0)
    np.testing.assert_allclose(row.rms_velocity[:-1], 0.1 + 0.0004 * north, rtol=0.01)
    assert trust.min() > 0.5 and row.rms_velocity_std[-1] > 2 * row.rms_velocity_std[36]
