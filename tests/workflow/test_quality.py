import numpy as np
import pytest
import xarray as xr

from xgpr.velocity.events.table import focus_table
from xgpr.workflow.quality import graded


def result(velocity=0.1, foci=None, std=0.01, count=5, time=40.0, columns=None, **attrs):
    coords = {"time": np.arange(80.0), "position": np.arange(20.0)}
    field = xr.DataArray(np.full((80, 20), velocity), coords)
    speeds = np.full(count, velocity) if foci is None else foci
    table = focus_table(np.linspace(3, 16, len(speeds)), time, speeds, **{"slope": 1.6 / velocity} | (columns or {}))
    facts = {"dominant_frequency": 200.0, "antenna_offset": 0.5, "time_zero_std": 0.5} | attrs
    data = xr.Dataset({"rms_velocity": field, "rms_velocity_std": std * field}).assign(table)
    return graded(data.assign_attrs({name: value for name, value in facts.items() if value is not None}))


@pytest.mark.parametrize("options", [{}, {"velocity": 0.168}, {"antenna_offset": None, "time": 75.0}])
def test_good_evidence_has_no_reasons(options):
    assert (result(**options).attrs["quality"], result(**options).attrs["quality_reasons"]) == ("good", "")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"count": 0}, "No diffraction"),
        ({"count": 2}, "Only two foci"),
        ({"foci": [0.07, 0.085, 0.1, 0.12, 0.14]}, "disagree"),
        ({"columns": {"weight": [1, 1, 1, 0, 0, 0]}, "count": 6}, "disagree"),
        ({"time_zero_known": 0}, "direct wave"),
        ({"time_zero_std": 8.0}, "time zero"),
        ({"antenna_offset": None, "time": 8.0}, "antenna_offset"),
        ({"velocity": 0.27}, "No ground"),
        ({"velocity": 0.02}, "No ground"),
        ({"velocity": 0.22}, "snow"),
        ({"std": 0.2}, "uncertain by 20 %"),
        ({"columns": {"least_radius": 0.3}}, "target_radius"),
        ({"columns": {"slope": 9.0}}, "antenna_height"),
        ({"velocity": 0.155, "columns": {"slope": 8.5}}, "antenna_height"),
    ],
)
def test_each_doubt_makes_a_result_weak_and_is_named(options, reason):
    attrs = result(**options).attrs
    assert attrs["quality"] == "weak" and reason in attrs["quality_reasons"]
