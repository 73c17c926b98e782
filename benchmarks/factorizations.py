"""Times `SparseLdl` beside plain qdldl on the systems of interior steps.

    python benchmarks/factorizations.py [NAME ...]

A total is the analysis, 20 factorizations and 120 solves, in CPU time. The error is the largest
residual of one solve without refinement, over the size of its row's terms.
"""

import sys
import time

import numpy as np
import qdldl
import scipy.sparse as sp

from apgmodel.numerics.linalg.ldl import SparseLdl

FACTORIZATIONS, SOLVES = 20, 120


def difference(n):
    return sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)


def grid(*sides):
    """A discrete Poisson equation with a control at each node."""
    laplacian = sp.csr_array((1, 1))
    for side in sides:
        laplacian = sp.kronsum(laplacian, difference(side).T @ difference(side))
    return sp.hstack([laplacian, sp.eye_array(laplacian.shape[0])])


def flows(rng, nodes, chords, kinds):
    """Commodities that share the capacities of a two-way ring with random chords."""
    tail = np.r_[np.arange(nodes), rng.integers(nodes, size=chords)]
    head = (tail + np.r_[np.ones(nodes, int), rng.integers(1, nodes, size=chords)]) % nodes
    one_way = (sp.eye_array(nodes, format="csr")[head] - sp.eye_array(nodes, format="csr")[tail]).T
    incidence = sp.hstack([one_way, -one_way])
    arcs = sp.eye_array(incidence.shape[1])
    balance, totals = sp.kron(sp.eye_array(kinds), incidence), sp.hstack([arcs] * kinds)
    return sp.block_array([[balance, None], [totals, arcs]])


def transport(sources, sinks):
    supplies = sp.kron(sp.eye_array(sources), np.ones((1, sinks)))
    return sp.vstack([supplies, sp.kron(np.ones((1, sources)), sp.eye_array(sinks))])


def scenarios(rng, rows, columns, density):
    """Many rows on a few columns, each with a slack, and one row that sums the slacks."""
    data = sp.random_array((rows, columns), density=density, random_state=rng)
    return sp.block_array([[data, sp.eye_array(rows)], [None, np.ones((1, rows))]])


def storage(periods):
    each = sp.eye_array(periods)
    peaks = sp.kron(sp.eye_array(12), np.ones((periods // 12, 1)))
    return sp.block_array([[each, -each, difference(periods + 1), None], [each, each, None, peaks]])


def scattered(rng, rows, columns, per_column):
    return sp.random_array((rows, columns), density=per_column / rows, random_state=rng)


CONSTRAINTS = {
    "tiny": lambda rng: scattered(rng, 30, 50, 3),
    "small": lambda rng: scattered(rng, 300, 700, 3),
    "scattered": lambda rng: scattered(rng, 3000, 7000, 3),
    "storage": lambda rng: storage(8760),
    "long_storage": lambda rng: storage(96000),
    "grid": lambda rng: grid(60, 60),
    "large_grid": lambda rng: grid(200, 200),
    "cube": lambda rng: grid(18, 18, 18),
    "few_flows": lambda rng: flows(rng, 100, 120, 15),
    "many_flows": lambda rng: flows(rng, 150, 220, 25),
    "transport": lambda rng: transport(300, 100),
    "large_transport": lambda rng: transport(500, 600),
    "dense_scenarios": lambda rng: scenarios(rng, 3000, 100, 1.0),
    "sparse_scenarios": lambda rng: scenarios(rng, 4000, 400, 0.07),
    "dense_rows": lambda rng: sp.random_array((120, 15000), density=0.15, random_state=rng),
}


def kkt(constraints, rng, decades=4):
    """The upper triangle of [D, Aᵀ; A, −V], and the signs of its pivots."""
    rows, columns = constraints.shape
    signs = np.repeat([1.0, -1.0], [columns, rows])
    diagonal = sp.diags_array(signs * 10 ** rng.uniform(-decades, decades, len(signs)))
    corner = sp.block_array([[None, constraints.T], [sp.csr_array(constraints.shape), None]])
    upper = sp.csc_array(corner + diagonal)
    upper.sum_duplicates()
    return upper, signs


def timed(call, repeats=1):
    best = np.inf
    for _ in range(repeats):
        start = time.process_time()
        result = call()
        best = min(best, time.process_time() - start)
    return result, 1e3 * best


def measure(upper, first, factor, solve):
    """`first` is the time of the analysis and the first factorization."""
    b = np.random.default_rng(0).standard_normal(upper.shape[0])

    def step():
        upper.data[upper.indptr[1:] - 1] *= 1.1
        return timed(factor)[1]

    each, (x, solving) = min(step() for _ in range(3)), timed(lambda: solve(b), 4)
    matrix = upper + sp.triu(upper, 1).T
    error = np.max(np.abs(matrix @ x - b) / (abs(matrix) @ np.abs(x) + np.abs(b)))
    total = first + (FACTORIZATIONS - 1) * each + SOLVES * solving
    return f"{first:8.1f}{each:8.2f}{solving:7.2f}{total:8.0f}{error:7.0e}", total


def compare(name, upper, signs):
    def begin():
        ldl = SparseLdl(upper, signs)
        cost = ldl.cost(np.inf)
        assert ldl.factor(upper.data)
        return ldl, cost

    (ldl, cost), first = timed(begin)
    ours, our_total = measure(upper, first, lambda: ldl.factor(upper.data), ldl.solve)
    matrix = sp.csc_matrix(upper)
    plain, first = timed(lambda: qdldl.Solver(matrix, upper=True))
    theirs, total = measure(matrix, first, lambda: plain.update(matrix, upper=True), plain.solve)
    print(f"{name:18}{len(signs):7}{cost:8.0e} |{ours} |{theirs} |{total / our_total:6.2f}")


def main():
    columns = f"{'first':>8}{'factor':>8}{'solve':>7}{'total':>8}{'error':>7}"
    print(f"{'ms: ours | qdldl':18}{'rows':>7}{'cost':>8} |{columns} |{columns} |{'lead':>6}")
    # The first call of each library takes longer.
    SparseLdl(sp.eye_array(2, format="csc")).factor(np.ones(2))
    for name in sys.argv[1:] or CONSTRAINTS:
        rng = np.random.default_rng(0)
        compare(name, *kkt(CONSTRAINTS[name](rng), rng))


if __name__ == "__main__":
    main()
