"""Finds a conflict in each infeasible linear program of a folder, and checks it independently.

    conflicts.py FOLDER

FOLDER holds problems as `public_sets.py` reads them, such as Chinneck's infeasible ones. A conflict
is confirmed if HiGHS finds its least violation positive, and if its rows are linearly independent
once any one is left out, so that the rest can hold. The second test is in exact arithmetic, since a
row may be needed with a weight below HiGHS's tolerances. Times are the processor's, in seconds.
"""

import sys
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import public_files
import scipy.sparse as sp
from scipy.optimize import linprog

import apgmodel as am

PRIME = 2**31 - 1


def rows_of(conflict, x):
    """The conflict as A·x + b ≤ 0, and a mask of the rows that are equalities."""
    x.value = np.zeros(x.shape)
    A = sp.vstack([sp.csr_array(rule.expr.grad[x].T)[at] for rule, at in conflict.items()]).tocsr()
    b = np.concatenate([rule.expr.value[at] for rule, at in conflict.items()])
    kinds = [np.full(at.sum(), rule.symbol == "==") for rule, at in conflict.items()]
    return A[:, np.unique(A.indices)].toarray(), b, np.concatenate(kinds)


def least_violation(A, b, is_equality):
    """By HiGHS, with each row scaled to unit length."""
    A, b = np.vstack([A, -A[is_equality]]), np.append(b, -b[is_equality])
    cost, bounds = np.eye(A.shape[1] + 1)[-1], [(None, None)] * A.shape[1] + [(0, None)]
    return linprog(cost, np.c_[A, -np.linalg.norm(A, axis=1)], -b, bounds=bounds).fun


def is_each_row_needed(A):
    """Whether no proper subset of the rows is dependent. A float is a fraction, and rows that are
    independent modulo a prime are independent."""
    fractions = [[Fraction(entry) for entry in column] for column in A.T]
    M = np.array(
        [[f.numerator * pow(f.denominator, -1, PRIME) % PRIME for f in r] for r in fractions]
    )
    rank, free = 0, []
    for j in range(len(A)):
        if not len(below := rank + np.flatnonzero(M[rank:, j])):
            free.append(j)
            continue
        M[[rank, below[0]]] = M[[below[0], rank]]
        pivot_row = M[rank] * pow(int(M[rank, j]), -1, PRIME) % PRIME
        M = (M - M[:, [j]] * pivot_row) % PRIME
        M[rank], rank = pivot_row, rank + 1
    return not free or (len(free) == 1 and bool(M[:rank, free[0]].all()))


def main():
    paths, confirmed = sorted(Path(sys.argv[1]).glob("*.mat")), 0
    print(f"{'':14} {'solve':>6} {'search':>7} {'entries':>8} {'violation':>10}  each needed")
    for path in paths:
        problem, _ = public_files.read(am, path)
        started = time.process_time()
        problem.solve()
        solved = time.process_time()
        conflict = problem.find_conflict()
        times = f"{solved - started:6.2f} {time.process_time() - solved:7.2f}"
        A, b, is_equality = rows_of(conflict, *problem.variables())
        violation, is_least = least_violation(A, b, is_equality), is_each_row_needed(A)
        confirmed += conflict.is_irreducible and violation > 1e-6 and is_least
        print(f"{path.stem:14} {times} {len(b):8} {violation:10.1e}  {is_least}")
    print(f"{confirmed} of {len(paths)} conflicts are confirmed as irreducible")


if __name__ == "__main__":
    main()
