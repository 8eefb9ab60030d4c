"""Each method, given no argument, on the same sites. Run as ``python -m tests.benchmarks.accuracy``."""

import warnings

import xgpr
from tests.benchmarks.ground import figures, show
from tests.benchmarks.ridge import SITES
from tests.ground import kinds


def main():
    for name, kind in SITES.items():
        section, truth = kinds.line(kind, 11)
        for method in ("foci", "wavefront", "envelope", "ridge"):
            try:
                result = section.gpr.velocity_analysis(method=method, progress=False)
            except (xgpr.NoDiffractionsError, xgpr.InversionError):
                show(f"{name:9} {method:9}", {}, "refused")
            else:
                show(f"{name:9} {method:9}", figures(result, truth), result.attrs["quality"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", xgpr.GPRWarning)
    main()
