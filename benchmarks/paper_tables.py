"""Reproduces the paper's Tables 1 and 2, and prints them as Markdown beside the paper's figures.

Each run is appended to the results file as it ends. Running the command again skips what is
there, so it can be cut short and resumed; with --budget 0 it only prints the tables.
"""

import argparse
import json
import math
import sys
import time
from contextlib import suppress
from itertools import product
from pathlib import Path
from statistics import mean

from paper_methods import TITLES, applies, measure
from paper_published import FIGURES, SIZES
from paper_qcqp import generate

TABLES = {True: "Table 1: the QCQP with the box", False: "Table 2: the QCQP without it"}
CAPTIONS = {"gradients": "Gradients", "values": "Function values", "seconds": "Processor seconds"}
LEGEND = (
    "Means up to the first 1e-2-KKT point, with the number of instances in parentheses. "
    '">" marks a mean that includes a run which ended short of such a point. '
    'The second-order steps of `method="auto"` also cost Hessians and factorizations.'
)


def parse(arguments):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="one instance at n = 100: about a minute")
    add("--sizes", type=int, nargs="+", metavar="N", help="default: 100 to 1000")
    add("--instances", type=int, help="for each size; default: 10")
    usual = [method for method in TITLES if method != "mfbs-restart"]
    add("--methods", nargs="+", choices=TITLES, default=usual, help="default: all but the last")
    add("--budget", type=float, default=math.inf, metavar="SECONDS", help="for the whole command")
    add(
        "--limit",
        type=float,
        metavar="SECONDS",
        help="for one run (600, or 9 if quick); a method that reaches it skips larger sizes",
    )
    add("--plain", action="store_true", help="give the paper's methods hand-written oracles")
    add("--counts", action="store_true", help="leave the times out of the tables")
    add("--results", type=Path, default=Path("paper_tables.jsonl"), help="default: %(default)s")
    options = parser.parse_args(arguments)
    if options.sizes is None:
        options.sizes = [100] if options.quick else list(SIZES)
    if options.instances is None:
        options.instances = 1 if options.quick else 10
    if options.limit is None:
        options.limit = 9 if options.quick else 600
    if min(*options.sizes, options.instances) < 1:
        parser.error("--sizes and --instances must be positive")
    return options


def load(path):
    lines = path.read_text().splitlines() if path.exists() else []
    return [json.loads(line) for line in lines if line.strip()]


def is_due(method, box, n, seed, runs, limit):
    earlier = [run for run in runs if (run["method"], run["box"]) == (method, box)]
    done = any((run["n"], run["seed"]) == (n, seed) for run in earlier)
    too_slow = any(
        not run["solved"] and run["n"] <= n and run["seconds"] >= limit for run in earlier
    )
    return applies(method, box) and not done and not too_slow


def run_all(options, runs):
    deadline = time.process_time() + options.budget
    # Instances are the outer loop, so that a short budget covers the sizes first.
    for seed, n, box in product(range(options.instances), sorted(options.sizes), TABLES):
        qcqp = None
        for method in options.methods:
            if not is_due(method, box, n, seed, runs, options.limit):
                continue
            remaining = deadline - time.process_time()
            if remaining <= 0:
                return
            qcqp = qcqp or generate(n, box, seed)
            outcome = measure(method, qcqp, min(options.limit, remaining), options.plain)
            if not outcome["solved"] and remaining <= outcome["seconds"] < options.limit:
                # The budget cut this run short, which says nothing about the method.
                return
            runs.append({"method": method, "box": box, "n": n, "seed": seed, **outcome})
            with options.results.open("a") as file:
                print(json.dumps(runs[-1]), file=file)
            print(json.dumps(runs[-1]), file=sys.stderr)


def number(value, figure):
    return f"{value:.3g}" if figure == "seconds" and value < 100 else f"{value:,.0f}"


def cell(runs, figure):
    if not runs:
        return "not run"
    bound = "" if all(run["solved"] for run in runs) else "> "
    return f"{bound}{number(mean(run[figure] for run in runs), figure)} ({len(runs)})"


def table(runs, box, figure):
    runs = [run for run in runs if run["box"] == box and run[figure]]
    if not runs:
        return []
    methods = [method for method in TITLES if any(run["method"] == method for run in runs)]
    published = FIGURES[box].get(figure, {})
    header = ["n", *(TITLES[method] for method in methods), *(f"Paper: {m}" for m in published)]
    rows = [header, ["---:"] * len(header)]
    for n in sorted({run["n"] for run in runs}):
        ours = [[run for run in runs if (run["n"], run["method"]) == (n, m)] for m in methods]
        theirs = [
            number(column[SIZES.index(n)], figure) if n in SIZES else ""
            for column in published.values()
        ]
        rows.append([str(n), *(cell(group, figure) for group in ours), *theirs])
    return [f"{CAPTIONS[figure]}:", "\n".join(f"| {' | '.join(row)} |" for row in rows)]


def markdown(runs, figures=CAPTIONS):
    blocks = [LEGEND]
    for box, title in TABLES.items():
        if tables := [block for figure in figures for block in table(runs, box, figure)]:
            blocks += [f"### {title}", *tables]
    return "\n\n".join(blocks)


def main(arguments=None):
    options = parse(arguments)
    runs = load(options.results)
    if runs:
        print(f"Including the {len(runs)} runs in {options.results}.", file=sys.stderr)
    with suppress(KeyboardInterrupt):
        run_all(options, runs)
    print(markdown(runs, ("gradients", "values") if options.counts else CAPTIONS))


if __name__ == "__main__":
    main()
