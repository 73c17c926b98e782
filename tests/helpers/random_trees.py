"""Random expression trees that obey the DCP rules, built alike with our module or CVXPY."""

import numpy as np

N = 4

# Each takes the module and an argument of shape (N,), and gives shape (N,) or a scalar.
CONVEX_INCREASING = [
    lambda m, u: m.pos(u),
    lambda m, u: m.exp(u / 4),
    lambda m, u: m.logistic(u),
    lambda m, u: m.max(u),
    lambda m, u: m.log_sum_exp(u),
    lambda m, u: m.sum_largest(u, 2),
    lambda m, u: m.maximum(u, 0.5),
    lambda m, u: m.square(m.pos(u)) / 4,
    lambda m, u: m.huber(m.pos(u)),
    lambda m, u: m.norm(m.pos(u)),
    lambda m, u: m.power(m.pos(u), 1.5),
    lambda m, u: m.cummax(u),
]
CONVEX_OF_AFFINE = [
    lambda m, u: m.abs(u),
    lambda m, u: m.square(u),
    lambda m, u: m.power(u / 2, 4),
    lambda m, u: m.huber(u, 0.5),
    lambda m, u: m.norm1(u),
    lambda m, u: m.norm(u),
    lambda m, u: m.norm_inf(u),
    lambda m, u: m.pnorm(u, 3),
    lambda m, u: m.sum_squares(u),
    lambda m, u: m.tv(u),
    lambda m, u: m.scalene(u, 0.3, 2),
    lambda m, u: m.quad_over_lin(u[1:], u[0] + 4),
    lambda m, u: m.kl_div(u + 4, u[::-1] + 5),
    lambda m, u: -m.entr(u + 4),
    lambda m, u: m.sigma_max(m.reshape(u, (2, 2), order="F")),
    lambda m, u: m.normNuc(m.reshape(u, (2, 2), order="C")),
]
# Their arguments are shifted into the domain.
CONCAVE_INCREASING = [
    lambda m, u: m.log(u),
    lambda m, u: m.sqrt(u),
    lambda m, u: m.log1p(u),
    lambda m, u: m.geo_mean(u),
    lambda m, u: m.harmonic_mean(u),
    lambda m, u: -m.inv_pos(u),
    lambda m, u: m.power(u, 0.25),
]


class Trees:
    """Every tree is finite at the variables' first values."""

    def __init__(self, module, seed):
        self.m, self.rng = module, np.random.default_rng(seed)
        self.x, self.y = module.Variable(N), module.Variable(N, nonneg=True)
        self.x.value, self.y.value = self.rng.uniform(-0.5, 0.5, N), self.rng.uniform(0, 0.5, N)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def numbers(self, *shape):
        return self.rng.uniform(-1, 1, shape)

    def affine(self):
        v = self.pick([self.x, self.y])
        return self.pick(
            [
                lambda: v,
                lambda: v - self.numbers(N),
                lambda: self.m.multiply(self.numbers(N), v[::-1]),
                lambda: self.numbers(N, N) @ v + self.numbers(N),
                lambda: self.x - self.y,
                lambda: self.m.cumsum(v),
            ]
        )()

    def convex(self, depth):
        """Of shape (N,)."""
        m, kind = self.m, self.rng.integers(7) if depth else 0
        if kind == 0:
            tree = self.pick(CONVEX_OF_AFFINE)(m, self.affine())
        elif kind in (1, 2):
            tree = self.pick(CONVEX_INCREASING)(m, self.convex(depth - 1) + self.affine())
        elif kind == 3:
            inner = self.convex(depth - 1)
            tree = -self.pick(CONCAVE_INCREASING)(m, np.round(inner.value, 3) + 1 - inner)
        elif kind == 4:
            tree = m.maximum(self.convex(depth - 1), self.convex(depth - 1))
        elif kind == 5:
            tree = self.convex(depth - 1) + 0.5 * self.convex(depth - 1)
        else:
            tree = np.abs(self.numbers(N, N)) @ self.convex(depth - 1)
        return tree if tree.shape else tree * self.rng.uniform(0.2, 1, N)

    def any(self, depth):
        """Atoms composed with no regard to the rules."""
        if not depth:
            return self.affine()
        atom = self.pick(CONVEX_INCREASING + CONVEX_OF_AFFINE[:9])
        tree = self.pick([1, 1, -1]) * atom(self.m, self.any(depth - 1))
        return tree if tree.shape else tree * np.ones(N)

    def problem(self):
        m, x, y = self.m, self.x, self.y
        cost = m.sum(self.convex(3)) + m.sum_squares(x - self.numbers(N)) + m.sum_squares(y - 1)
        rules = []
        for _ in range(self.rng.integers(3)):
            tree = self.convex(2)
            rules.append(tree <= np.round(tree.value, 3) + 0.1)
        if self.rng.random() < 0.3:
            rules.append(m.sum(y) == y.value.sum())
        x.value = y.value = None
        return m.Problem(m.Minimize(cost) if self.rng.random() < 0.7 else m.Maximize(-cost), rules)
