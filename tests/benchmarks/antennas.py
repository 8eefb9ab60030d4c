"""What it costs to leave out a fact about the antennas or the bars. Run as ``python -m tests.benchmarks.antennas``."""

import warnings

import xgpr
from tests.benchmarks.ground import BARS, figures, show
from tests.ground import kinds

SEEDS = (11, 12)


def report(label, section, truth, **options):
    try:
        result = section.gpr.velocity_analysis(progress=False, **options)
    except xgpr.NoDiffractionsError:
        show(f"{label:32}", {}, "refused")
    else:
        show(f"{label:32}", figures(result, truth), result.attrs["quality"])


def main():
    for seed in SEEDS:
        for height in (0.02, 0.05, 0.1, 0.2):
            line = kinds.line(kinds.lawn, seed, height=height)
            report(f"gap of {height} m, unstated", *line)
            report(f"gap of {height} m, stated", *line, antenna_height=height)
        report("pipes, without the phase", *kinds.line(kinds.lawn, seed), antenna_phase=False)
        report("glacier, dipoles unstated", *kinds.line(kinds.glacier, seed))
        section, truth = kinds.line(kinds.slab, seed)
        report("bars", section, truth, **BARS)
        report("bars as points", section, truth)
        report("bars, without the phase", section, truth, antenna_phase=False, **BARS)
        report("bars, with an offset of 0", section.assign_attrs(antenna_offset=0.0), truth, **BARS)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xgpr.GPRWarning)
    main()
