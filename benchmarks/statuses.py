"""Are the statuses true? Solves models with a planted truth in disguised units.

    python benchmarks/statuses.py [--models 5000] [--first SEED] [--decades 12] [--verbose]

Prints each miss and each false status with its seed, and the share solved last. A model is rebuilt
by `model(seed)` of tests/helpers/planted_units.py. The exit code is 1 if a status was false.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))

from planted_units import disguised, grade


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--decades", type=float, default=12.0, help="the span of the units")
    parser.add_argument("--verbose", action="store_true", help="print the solved models too")
    args = parser.parse_args()
    counts = Counter()
    for seed in range(args.first, args.first + args.models):
        case, start = disguised(seed, decades=args.decades), time.process_time()
        try:
            word, detail = grade(case)
        except Exception as error:
            word, detail = "miss", f"{type(error).__name__}: {error}"[:100]
        counts[word] += 1
        if args.verbose or word != "solved":
            label, seconds = "FALSE" if word == "false" else word, time.process_time() - start
            print(f"{seed:5} {label}: {detail} ({seconds:.2f} s) | {case.description}", flush=True)
    print(
        f"{args.models} models, {counts['false']} false, {counts['miss']} missed, "
        f"{counts['solved'] / args.models:.1%} solved"
    )
    return int(counts["false"] > 0)


if __name__ == "__main__":
    sys.exit(main())
