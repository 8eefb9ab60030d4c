"""Are the error bars honest? Run as ``python -m tests.benchmarks.calibration [--ideal]``."""

import argparse
from collections import defaultdict

import numpy as np

import xgpr
from tests.random_lines import matches, misses, random_line


def main(lines, first, ideal):
    errors, scores = defaultdict(list), defaultdict(list)
    targets = found = foci = false = refused = 0
    for seed in range(first, first + lines):
        section, truth = random_line(seed, ideal)
        targets += truth.sizes["target"]
        try:
            result = section.gpr.velocity_analysis(progress=False)
        except xgpr.NoDiffractionsError:
            refused += 1
            print(f"{seed:3d} no diffractions")
            continue
        focus, target = matches(result, truth)
        found, foci = found + len(set(target)), foci + result.sizes["focus"]
        false += result.sizes["focus"] - len(set(focus))
        text = f"{seed:3d} {len(set(target)):2d}/{truth.sizes['target']:2d} +{result.sizes['focus'] - len(set(focus))}"
        for name, (error, score) in misses(result, truth).items():
            errors[name].append(np.abs(error).mean())
            scores[name].append([(np.abs(score) < width).mean() for width in (1, 2, 3)])
            text += f"  {name} {error.mean():+7.2%} {errors[name][-1]:6.2%} {scores[name][-1][1]:4.0%}"
        print(text)

    print(f"\n{found} of {targets} diffractors found; {false} of {foci} foci false; {refused} lines refused")
    print(f"{'':16} median error   worst   within 1, 2 and 3 standard deviations (Gaussian: 68, 95, 99.7 %)")
    for name, values in errors.items():
        within = " ".join(f"{share:6.1%}" for share in np.mean(scores[name], axis=0))
        print(f"{name:16} {np.median(values):12.2%} {np.max(values):7.2%}   {within}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=60)
    parser.add_argument("--first", type=int, default=200, help="seed of the first line")
    parser.add_argument("--ideal", action="store_true", help="antennas and targets just as the method assumes them")
    main(**vars(parser.parse_args()))
