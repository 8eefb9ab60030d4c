"""Every migration must draw the tops of the reference culverts as arcs of their radius."""

import numpy as np
import pytest

import xgpr
from tests.benchmarks.single_hyperbola import arcs, culvert_image
from tests.helpers import needs_data, simulated

pytestmark = needs_data


@pytest.mark.parametrize("way", ["phase_shift", "phase_shift, antenna_phase", "reverse_time", "velocity_analysis"])
def test_culverts_migrate_to_arcs_of_their_radius(way):
    section, truth = simulated("culverts")
    radius, miss = arcs(culvert_image(section, truth, way), truth)
    np.testing.assert_allclose(radius, 0.75, atol=0.12)
    assert miss.max() < 0.05


def test_a_velocity_that_is_too_fast_does_not():
    section, truth = simulated("culverts", true_time_zero=True)
    image = xgpr.migrate(xgpr.preprocess(section, time_zero=0.0), 0.12, method="phase_shift").gpr.to_depth(0.12)
    assert arcs(image, truth)[1].min() > 0.08
