import xgpr
from xgpr.kernels import ahead, diffraction, event_fit, event_shape, kirchhoff, plane_wave, prediction, scan, stretch

KERNELS = [event_fit.fit, event_shape.measure, diffraction.gather, diffraction.add_event, diffraction.curve]
KERNELS += [diffraction.reach, kirchhoff.sum_diffractions, plane_wave._smooth, prediction._stack, scan._sum]


def test_what_is_compiled_ahead_is_what_the_analysis_calls():
    ahead.first_half()
    ahead.second_half()
    xgpr.synthetic.line(0.1, [(3.0, 1.0)], length=6.0, time_window=50.0).gpr.velocity_analysis()
    assert [len(kernel.signatures) for kernel in (*KERNELS, scan._keep_best, stretch._stretch)] == [1] * (
        len(KERNELS) + 2
    )


def test_no_process_starts_for_what_is_cached():
    ahead.second_half()
    with ahead.second_process() as helper:
        assert helper is None
