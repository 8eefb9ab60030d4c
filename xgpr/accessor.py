"""The ``.gpr`` accessor: ``obj.gpr.step(...)`` is ``xgpr.step(obj, ...)``."""

from importlib import import_module
from types import MethodType
from typing import Any

import xarray as xr


class _Forward:
    """A method that is the public function of the same name, with its signature and docstring."""

    def __init__(self, module: str = "xgpr") -> None:
        self._module = module

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, accessor: "_Accessor | None", owner: type) -> Any:
        function = getattr(import_module(self._module), self._name)
        return function if accessor is None else MethodType(function, accessor._obj)


class _Accessor:
    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj

    add_positions = _Forward()
    depth_slices = _Forward()
    explore = _Forward()
    export = _Forward()
    history = _Forward()
    plot = _Forward("xgpr.plot")
    save = _Forward()
    to_elevation = _Forward()
    velocity_profile = _Forward()
    wavefront_picks = _Forward()


@xr.register_dataarray_accessor("gpr")
class DataArrayAccessor(_Accessor):
    """Steps on a section, a semblance cube or a velocity field."""

    velocity_analysis = _Forward()
    gather_analysis = _Forward()
    survey_analysis = _Forward()

    regularize = _Forward()

    dominant_frequency = _Forward()
    frequency_spectrum = _Forward()
    estimate_time_zero = _Forward()
    preprocess = _Forward()
    repair_traces = _Forward()
    correct_time_zero = _Forward()
    dewow = _Forward()
    bandpass = _Forward()
    correct_statics = _Forward()
    suppress_ringing = _Forward()
    refer_to_surface = _Forward()
    remove_direct_wave = _Forward()
    remove_background = _Forward()
    gain = _Forward()
    agc = _Forward()

    slope = _Forward()
    separate = _Forward()

    coherence = _Forward()
    envelope = _Forward()
    instantaneous_phase = _Forward()
    instantaneous_frequency = _Forward()
    wavefront_attributes = _Forward()

    trial_velocities = _Forward()
    semblance = _Forward()
    pick = _Forward()
    foci = _Forward()
    velocity_spectrum = _Forward()
    peaks = _Forward()
    apex_slices = _Forward()
    fit_hyperbola = _Forward()
    dix = _Forward()
    rms_velocity = _Forward()

    migrate = _Forward()
    to_depth = _Forward()

    velocity_to_permittivity = _Forward()
    velocity_to_porosity = _Forward()
    velocity_to_water_content = _Forward()


@xr.register_dataset_accessor("gpr")
class DatasetAccessor(_Accessor):
    """Steps on attributes, on foci and on the result of a velocity analysis."""

    weights = _Forward()
    tomography = _Forward()

    velocity_field = _Forward()
    model_from_picks = _Forward()
    correct_foci = _Forward()
    estimate_radius = _Forward()
    locate_foci = _Forward()
    interval_from_hyperbolas = _Forward()

    add_focus = _Forward()
    drop_foci = _Forward()
    pin_velocity = _Forward()
    pin_depth = _Forward()
    set_time_zero = _Forward()
    refit = _Forward()
    track_reflector = _Forward()
