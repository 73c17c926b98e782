"""More loops for `sequences.py --suite loop_models`, most of them smaller than its own.

Each entry has the form that `sequence_models` describes.
"""

import numpy as np

SUITE = {}


def entry(make):
    SUITE[make.__name__] = make
    return make


@entry
def battery(rng, hours=48):
    t = np.arange(2000)
    prices = 50 + 20 * np.sin(2 * np.pi * t / 24) + rng.normal(0, 6, 2000)
    loads = 5 + 2 * np.sin(2 * np.pi * (t - 3) / 24) + rng.normal(0, 0.4, 2000)

    def build(cp):
        c, d, q = (
            cp.Variable(hours, nonneg=True),
            cp.Variable(hours, nonneg=True),
            cp.Variable(hours + 1),
        )
        price, load, now = cp.Parameter(hours), cp.Parameter(hours), cp.Parameter()
        grid = cp.Variable(hours)
        rules = [
            grid == load + c - d,
            q[0] == now,
            q[1:] == 0.999 * q[:-1] + 0.95 * c - d / 0.95,
            q >= 0,
            q <= 20,
            c <= 4,
            d <= 4,
            q[-1] >= 8,
        ]
        return (
            cp.Problem(cp.Minimize(price @ grid + 30 * cp.max(grid) + 0.5 * cp.sum(c + d)), rules),
            [price, load, now],
            q,
        )

    return build, lambda s, last: [
        prices[s : s + hours],
        loads[s : s + hours],
        10.0 if last is None else float(np.clip(last[1], 0, 20)),
    ]


@entry
def risk_budget(rng, n=50):
    r = (
        rng.normal(0, 0.01, (1500, n))
        + rng.normal(0, 0.01, (1500, 1)) * rng.uniform(0.5, 1.5, n)
        + rng.normal(4e-4, 3e-4, n)
    )

    def build(cp):
        w, mu, root, held = cp.Variable(n), cp.Parameter(n), cp.Parameter((n, n)), cp.Parameter(n)
        rules = [cp.sum(w) == 1, w >= 0, w <= 0.15, cp.norm(root @ w) <= 0.011]
        return (
            cp.Problem(cp.Maximize(mu @ w - 1e-4 * cp.norm1(w - held)), rules),
            [mu, root, held],
            w,
        )

    def advance(s, last):
        win = r[5 * s : 5 * s + 250]
        return [
            win.mean(0),
            np.linalg.cholesky(np.cov(win.T)).T,
            np.full(n, 1 / n) if last is None else last,
        ]

    return build, advance


@entry
def cvar(rng, n=20, m=120):
    r = (
        rng.standard_t(5, (1500, n)) * 0.01
        + rng.normal(0, 0.008, (1500, 1))
        + rng.normal(5e-4, 3e-4, n)
    )

    def build(cp):
        w, a, R = cp.Variable(n, nonneg=True), cp.Variable(), cp.Parameter((m, n))
        risk = a + cp.sum(cp.pos(-R @ w - a)) / (0.1 * m)
        return cp.Problem(cp.Minimize(risk - cp.sum(R @ w) / m), [cp.sum(w) == 1, w <= 0.2]), [R], w

    return build, lambda s, last: [r[3 * s : 3 * s + m]]


@entry
def estimator(rng, T=30):
    A = np.array([[1, 0, 0.1, 0], [0, 1, 0, 0.1], [0, 0, 0.98, 0], [0, 0, 0, 0.98]])
    B = np.array([[0, 0], [0, 0], [0.1, 0], [0, 0.1]])
    x = np.zeros(4)
    ys = []
    for _ in range(1000):
        x = A @ x + B @ rng.normal(size=2)
        ys.append(x[:2] + 0.1 * rng.normal(size=2) + 5 * rng.normal(size=2) * (rng.random() < 0.1))
    ys = np.array(ys)

    def build(cp):
        X, W, Y, prior = (
            cp.Variable((4, T + 1)),
            cp.Variable((2, T)),
            cp.Parameter((2, T)),
            cp.Parameter(4),
        )
        cost = (
            cp.sum_squares(W)
            + 100 * cp.sum(cp.huber(Y - X[:2, 1:], 0.2))
            + cp.sum_squares(X[:, 0] - prior)
        )
        return cp.Problem(cp.Minimize(cost), [X[:, 1:] == A @ X[:, :-1] + B @ W]), [Y, prior], X

    return build, lambda s, last: [ys[s : s + T].T, np.zeros(4) if last is None else last[:, 1]]


@entry
def fair_rates(rng, flows=60, links=25):
    R = (rng.random((links, flows)) < 0.12).astype(float)
    R[rng.integers(links, size=flows), np.arange(flows)] = 1
    cap = rng.uniform(5, 20, links)
    wts = rng.uniform(1, 3, flows)

    def build(cp):
        f, c, w = cp.Variable(flows), cp.Parameter(links), cp.Parameter(flows, nonneg=True)
        return cp.Problem(cp.Maximize(w @ cp.log(f)), [R @ f <= c]), [c, w], f

    return build, lambda s, last: [
        cap * np.exp(rng.normal(0, 0.1, links)),
        wts * np.exp(rng.normal(0, 0.1, flows)),
    ]


@entry
def lane(rng, T=20):
    def mats(v):
        return np.array([[1, 0.1 * v, 0], [0, 1, 0.1 * v / 2.7], [0, 0, 1]])

    def build(cp):
        x, u, A, x0, ref = (
            cp.Variable((3, T + 1)),
            cp.Variable(T),
            cp.Parameter((3, 3)),
            cp.Parameter(3),
            cp.Parameter(T),
        )
        cost, rules = 0, [x[:, 0] == x0]
        for t in range(T):
            cost += cp.square(x[0, t + 1] - ref[t]) + cp.square(x[1, t + 1]) + cp.square(u[t])
            rules += [
                x[:, t + 1] == A @ x[:, t] + np.array([0, 0, 0.1]) * u[t],
                cp.abs(u[t]) <= 0.4,
                cp.abs(x[2, t + 1]) <= 0.3,
            ]
        return cp.Problem(cp.Minimize(cost), rules), [A, x0, ref], x

    def advance(s, last):
        return [
            mats(10 + 3 * np.sin(s / 15)),
            np.zeros(3) if last is None else last[:, 1] + [rng.normal(0, 0.02), 0, 0],
            3.0 * ((np.arange(s, s + T) // 35) % 2),
        ]

    return build, advance


@entry
def logistic(rng, m=150, n=15):
    X = rng.normal(size=(1500, n))
    y = np.sign(X @ (rng.normal(size=n) * (rng.random(n) < 0.5)) + rng.logistic(size=1500))

    def build(cp):
        b, Z = cp.Variable(n), cp.Parameter((m, n))
        return cp.Problem(cp.Minimize(cp.sum(cp.logistic(-Z @ b)) + 2 * cp.norm1(b))), [Z], b

    return build, lambda s, last: [(X * y[:, None])[5 * s : 5 * s + m]]


@entry
def grasp(rng, k=6):
    p = rng.normal(size=(k, 3))
    p /= np.linalg.norm(p, axis=1)[:, None]
    p[1] = -p[0]
    p[3] = -p[2]

    def build(cp):
        f, wrench = cp.Variable((k, 3)), cp.Parameter(6)
        rules = [
            cp.sum(f, axis=0) == wrench[:3],
            sum(np.cross(p[i], np.eye(3)).T @ f[i] for i in range(k)) == wrench[3:],
        ]
        rules += [
            cp.norm((np.eye(3) - np.outer(p[i], p[i])) @ f[i]) <= -0.6 * p[i] @ f[i]
            for i in range(k)
        ]
        return cp.Problem(cp.Minimize(cp.max(cp.norm(f, axis=1))), rules), [wrench], f

    return build, lambda s, last: [
        np.r_[np.sin(s / 9), np.cos(s / 7), 9.8, 0.3 * np.sin(s / 5), 0.1, 0.2 * np.cos(s / 11)]
        + rng.normal(0, 0.02, 6)
    ]


@entry
def markowitz(rng, n=100):
    F = rng.normal(0, 0.01, (n, 8))
    S = F @ F.T + np.diag(rng.uniform(1e-4, 4e-4, n))
    m = rng.normal(5e-4, 5e-4, n)

    def build(cp):
        w, mu, g = cp.Variable(n), cp.Parameter(n), cp.Parameter(nonneg=True)
        return (
            cp.Problem(cp.Maximize(mu @ w - g * cp.quad_form(w, S)), [cp.sum(w) == 1, w >= 0]),
            [mu, g],
            w,
        )

    return build, lambda s, last: [m + rng.normal(0, 1e-4, n), 5 + 2 * np.sin(s / 10)]


@entry
def trend(rng, n=200):
    y = np.cumsum(np.cumsum(rng.normal(size=1500) * (rng.random(1500) < 0.03)) * 0.1) + rng.normal(
        size=1500
    )

    def build(cp):
        x, Y = cp.Variable(n), cp.Parameter(n)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - Y) + 30 * cp.norm1(cp.diff(x, 2)))), [Y], x

    return build, lambda s, last: [y[s : s + n]]


@entry
def inventory(rng, items=8, T=12):
    d = rng.gamma(5, 4, (1000, items))
    size = rng.uniform(0.5, 2, items)

    def build(cp):
        o, s = cp.Variable((T, items), nonneg=True), cp.Variable((T + 1, items))
        D, s0 = cp.Parameter((T, items)), cp.Parameter(items)
        cost = cp.sum(o) + 0.2 * cp.sum(cp.pos(s[1:])) + 3 * cp.sum(cp.neg(s[1:]))
        return (
            cp.Problem(
                cp.Minimize(cost),
                [s[0] == s0, s[1:] == s[:-1] + o - D, o @ size <= 21 * size.sum()],
            ),
            [D, s0],
            s,
        )

    return build, lambda s, last: [
        d[s : s + T],
        np.zeros(items) if last is None else last[1] + rng.normal(0, 2, items),
    ]


@entry
def entropy_weights(rng, m=200, k=6):
    X = rng.normal(size=(m, k))

    def build(cp):
        p, t = cp.Variable(m), cp.Parameter(k)
        return (
            cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [cp.sum(p) == 1, X.T @ p == t, p <= 0.02]),
            [t],
            p,
        )

    return build, lambda s, last: [0.25 * np.sin(s / 10 + np.arange(k))]
