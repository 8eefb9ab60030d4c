import numpy as np
import pytest
import xarray as xr

from xgpr.velocity.events.table import focus_table
from xgpr.workflow.witnesses import objections


@pytest.mark.parametrize(("velocity", "count"), [(0.103, 0), (0.115, 1), (0.088, 1)])
def test_the_foci_object_to_a_field_that_is_far_from_theirs(velocity, count):
    field = xr.DataArray(np.full((80, 20), velocity), {"time": np.arange(80.0), "position": np.arange(20.0)})
    found = focus_table(np.linspace(3, 16, 5), [20, 60, 30, 50, 40], 0.1, velocity_std=0.001)
    reasons = list(objections(xr.Dataset({"section": field, "rms_velocity": field}), found))
    assert len(reasons) == count and all("method='foci'" in reason for reason in reasons)


@pytest.mark.parametrize(("std", "count"), [(0.0002, 1), (0.003, 0)])
def test_the_foci_object_to_a_small_miss_only_if_its_error_bar_is_smaller_still(std, count):
    field = xr.DataArray(np.full((80, 20), 0.1035), {"time": np.arange(80.0), "position": np.arange(20.0)})
    found = focus_table(np.linspace(3, 16, 5), [20, 60, 30, 50, 40], 0.1, velocity_std=0.0005)
    result = xr.Dataset({"section": field, "rms_velocity": field, "rms_velocity_std": xr.full_like(field, std)})
    reasons = list(objections(result, found))
    assert len(reasons) == count and all("error bars" in reason for reason in reasons)
