"""Models from many fields, written in the field's own terms and units, with no tuning.

For `race.py --suite application_models`. Each entry makes its data from a seed and returns
`build(cp)`. `scale` multiplies the size.
"""

import numpy as np
import scipy.sparse as sp

SUITE = {}


def entry(make):
    SUITE[make.__name__] = make
    return make


def _incidence(tail, head, nodes):
    arcs = np.arange(len(tail))
    signs = np.repeat([-1.0, 1.0], len(arcs))
    return sp.csr_array((signs, (np.r_[tail, head], np.r_[arcs, arcs])), shape=(nodes, len(arcs)))


def _grid(side):
    """The incidence matrix of a square grid."""
    node = np.arange(side * side).reshape(side, side)
    tail = np.r_[node[:, :-1].ravel(), node[:-1].ravel()]
    return _incidence(tail, np.r_[node[:, 1:].ravel(), node[1:].ravel()], side * side)


@entry
def hydro_cascade(rng, scale=1):
    """Four dams on one river: flows in m³/s, volumes in m³, prices per MWh."""
    hours = int(720 * scale)
    price = 55 + 25 * np.sin(2 * np.pi * np.arange(hours) / 24) + rng.gamma(2, 5, hours)
    inflow = rng.gamma(6, [[20], [3], [2], [4]], (4, hours))
    capacity, head = [8e8, 3e6, 4e7, 9e5], [110, 25, 60, 12]

    def build(cp):
        revenue, rules, upstream = 0, [], 0
        for dam in range(4):
            flow, spill = cp.Variable(hours, nonneg=True), cp.Variable(hours, nonneg=True)
            volume = capacity[dam] / 2 + 3600 * cp.cumsum(inflow[dam] + upstream - flow - spill)
            megawatts = 9.81e-3 * head[dam] * (0.93 * flow - 2e-4 * cp.square(flow))
            revenue += price @ megawatts - 3 * cp.norm1(cp.diff(flow))
            rules += [volume >= 0.1 * capacity[dam], volume <= capacity[dam], flow <= 320]
            rules += [volume[-1] >= capacity[dam] / 2, flow + spill >= 15]
            upstream = flow + spill
        return cp.Problem(cp.Maximize(revenue), rules)

    return build


@entry
def feeder_power_flow(rng, scale=1):
    """The branch flow relaxation of a radial grid with solar inverters, in per-unit."""
    lines = int(2000 * scale)
    parent = (np.arange(lines) * rng.uniform(0.5, 1, lines)).astype(int)
    below = sp.csr_array((np.ones(lines), (parent, np.arange(lines))), shape=(lines + 1, lines))
    r, x = rng.uniform(2e-4, 3e-3, (2, lines))
    load, sun = rng.gamma(2, 1 / lines, lines), rng.uniform(0, 2 / lines, lines)

    def build(cp):
        P, Q, current = cp.Variable(lines), cp.Variable(lines), cp.Variable(lines)
        voltage, p, q = cp.Variable(lines + 1), cp.Variable(lines, nonneg=True), cp.Variable(lines)
        sending, drop = voltage[parent], 2 * (cp.multiply(r, P) + cp.multiply(x, Q))
        rules = [
            P - cp.multiply(r, current) == below[1:] @ P + load - p,
            Q - cp.multiply(x, current) == below[1:] @ Q + 0.4 * load - q,
            voltage[1:] == sending - drop + cp.multiply(r**2 + x**2, current),
            cp.SOC(current + sending, cp.vstack([2 * P, 2 * Q, current - sending])),
            cp.norm(cp.vstack([p, q]), axis=0) <= 1.1 * sun,
            p <= sun,
            voltage[0] == 1,
            voltage >= 0.81,
            voltage <= 1.21,
        ]
        return cp.Problem(cp.Minimize(80 * cp.sum(below[:1] @ P) + 20 * cp.sum(p)), rules)

    return build


@entry
def water_network(rng, scale=1):
    """Pipe flows minimize the Hazen–Williams content. Metres and m³/s."""
    side = int(22 * scale**0.5)
    incidence = _grid(side)
    pipes = incidence.shape[1]
    length, bore = rng.uniform(80, 600, pipes), rng.choice([0.1, 0.15, 0.3, 0.6], pipes)
    resistance = 10.67 * length / (120**1.852 * bore**4.87)
    demand = rng.gamma(2, 2e-4, side * side)
    tanks = rng.choice(side * side, 4, replace=False)
    level, junctions = rng.uniform(60, 75, 4), np.setdiff1d(np.arange(side * side), tanks)

    def build(cp):
        flow = cp.Variable(pipes)
        content = resistance @ cp.power(cp.abs(flow), 2.852) / 2.852
        content += level @ (incidence[tanks] @ flow)
        return cp.Problem(cp.Minimize(content), [incidence[junctions] @ flow == demand[junctions]])

    return build


@entry
def lap_time(rng, scale=1):
    """The fastest speed profile along a track, in the squared speed."""
    points = int(1500 * scale)
    step, place = 5000 / 1500, np.arange(points) / 1500
    bend = sum(rng.normal(0, 0.006) * np.sin(2 * np.pi * k * place + k) for k in range(3, 14))

    def build(cp):
        squared, push = cp.Variable(points + 1), cp.Variable(points)
        speed = cp.sqrt(squared)
        grip = cp.norm(cp.vstack([push, 750 * cp.multiply(bend, squared[:-1])]), axis=0)
        rules = [
            750 * cp.diff(squared) / (2 * step) == push - 0.9 * squared[:-1],
            grip <= 1.4 * (750 * 9.81 + 0.8 * squared[:-1]),
            push <= 6000,
            squared[0] == 100,
        ]
        return cp.Problem(cp.Minimize(2 * step * cp.sum(cp.inv_pos(speed[1:] + speed[:-1]))), rules)

    return build


@entry
def gate_sizing(rng, scale=1):
    """A circuit's delay under area and power budgets, in the logarithms of sizes and times."""
    gates = int(100 * scale)
    inputs = [rng.choice(np.arange(max(0, g - 40), g), min(g, 2), False) for g in range(gates)]
    fanout = [[h for h in range(g, min(gates, g + 41)) if g in inputs[h]] for g in range(gates)]
    wire, drive = rng.uniform(1e-15, 6e-15, gates), rng.uniform(2e3, 9e3, gates)
    activity = rng.uniform(0.02, 0.3, gates)

    def build(cp):
        size, arrival = cp.Variable(gates, nonneg=True), cp.Variable(gates)
        rules = [
            cp.log_sum_exp(size) <= np.log(3 * gates),
            activity @ cp.exp(size) <= 2.5 * activity.sum(),
        ]
        for g in range(gates):
            loads = [np.log(wire[g]), *(np.log(1.5e-15) + size[h] for h in fanout[g])]
            terms = [np.log(drive[g]) + load - size[g] for load in loads]
            if g:
                terms.append(cp.max(arrival[inputs[g]]))
            rules.append(cp.log_sum_exp(cp.hstack(terms)) <= arrival[g])
        return cp.Problem(cp.Minimize(cp.max(arrival) - np.log(1e-12)), rules)

    return build


@entry
def chemical_equilibrium(rng, scale=1):
    """Gibbs energy of ideal mixtures in several vessels; some elements are mere traces."""
    vessels, species = max(2, int(15 * scale)), 80
    formula = np.c_[np.eye(8), rng.poisson(0.5, (8, species - 8))]
    formula[0, formula.sum(axis=0) == 0] = 1
    energy = rng.normal(-15e3, 25e3, species)
    kelvin = np.linspace(900, 2400, vessels)
    moles = np.array([40, 25, 10, 70, 1, 0.2, 0.03, 0.005])

    def build(cp):
        gibbs, rules = 0, []
        for temperature in kelvin:
            amount = cp.Variable(species, nonneg=True)
            mixing = cp.sum(cp.rel_entr(amount, cp.sum(amount)))
            gibbs += energy @ amount / (8.314 * temperature) + mixing
            rules.append(formula @ amount == moles)
        return cp.Problem(cp.Minimize(gibbs), rules)

    return build


@entry
def pension_cash_flows(rng, scale=1):
    """The cheapest bonds that pay each month's pensions, in $ millions, with limits by issuer."""
    months, bonds = int(240 * scale**0.5), int(500 * scale**0.5)
    maturity, coupon = rng.integers(3, months + 1, bonds), rng.uniform(1, 7, bonds)
    month = np.arange(1, months + 1)[:, None]
    paid = coupon / 2 * ((maturity - month) % 6 == 0) * (month <= maturity)
    paid += 100 * (month == maturity)
    price = (paid * (1 + rng.uniform(0.035, 0.055, bonds) / 12) ** -month).sum(axis=0)
    pensions = 40 * np.exp(-(((month[:, 0] - 90) / 220) ** 2))
    issuer = rng.integers(25, size=bonds)

    def build(cp):
        held, cash = cp.Variable(bonds, nonneg=True), cp.Variable(nonneg=True)
        spent = cp.multiply(price, held)
        rules = [cash + cp.cumsum(paid @ held - pensions) >= 0]
        rules += [spent @ (issuer == name) <= 0.08 * cp.sum(spent) for name in range(25)]
        impact = 2e-3 * cp.sum(cp.power(spent, 1.5))
        return cp.Problem(cp.Minimize(cash + cp.sum(spent) + impact), rules)

    return build


@entry
def mortality_surface(rng, scale=1):
    """Poisson deaths by age and year, smoothed, and rising with age."""
    ages, years = int(70 * scale**0.5), int(60 * scale**0.5)
    age, year = np.linspace(30, 99, ages)[:, None], np.arange(years)
    exposure = 4e5 * np.exp(-(((age - 30) / 38) ** 3)) * rng.uniform(0.9, 1.1, (ages, years))
    deaths = rng.poisson(exposure * np.exp(-10 + 0.09 * age - 0.012 * year))

    def build(cp):
        rate = cp.Variable((ages, years))
        loss = cp.sum(cp.multiply(exposure, cp.exp(rate)) - cp.multiply(deaths, rate))
        loss += deaths.ravel() @ (np.log(np.maximum(deaths, 1) / exposure).ravel() - 1)
        rough = 2e4 * cp.sum_squares(cp.diff(rate, 2, axis=0))
        rough += 200 * cp.sum(cp.abs(cp.diff(rate, 2, axis=1)))
        return cp.Problem(cp.Minimize(loss + rough), [cp.diff(rate, axis=0) >= 0])

    return build


@entry
def seismic_tomography(rng, scale=1):
    """Slowness in s/m from travel times with outliers, with total variation."""
    side, rays = int(24 * scale**0.5), int(550 * scale)
    ends, along = rng.uniform(0, side, (2, rays, 1)), (np.arange(side) + 0.5) / side
    cells = (ends[0] + (ends[1] - ends[0]) * along).astype(int) * side + np.arange(side)
    metres = np.repeat(10 * np.hypot(1, (ends[1] - ends[0]) / side), side)
    where = np.repeat(np.arange(rays), side), cells.ravel()
    paths = sp.csr_array((metres, where), shape=(rays, side * side))
    truth = np.full((side, side), 1 / 2500)
    truth[side // 3 : side // 2, side // 4 : -side // 4] = 1 / 1800
    times = paths @ truth.ravel() + 4e-4 * rng.standard_t(2, rays)

    def build(cp):
        slowness = cp.Variable((side, side))
        misfit = (paths @ cp.vec(slowness, order="C") - times) / 4e-4
        cost = cp.sum(cp.huber(misfit, 1.345)) + 5e4 * cp.tv(slowness)
        return cp.Problem(cp.Minimize(cost), [slowness >= 1 / 6000, slowness <= 1 / 1400])

    return build


@entry
def sensor_localization(rng, scale=1):
    """The semidefinite relaxation of positions, in metres, from noisy ranges."""
    count = max(6, int(26 * scale**0.5))
    places, anchors = rng.uniform(0, 500, (count, 2)), rng.uniform(0, 500, (5, 2))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    pairs = [(i, j) for i in range(count) for j in np.argsort(apart[i])[1:6]]
    ranges = [apart[pair] * rng.normal(1, 0.03) for pair in pairs]
    beacons = np.linalg.norm(places[:, None] - anchors, axis=2) * rng.normal(1, 0.03, (count, 5))

    def build(cp):
        X, G = cp.Variable((count, 2)), cp.Variable((count, count), symmetric=True)
        error = 0
        for (i, j), measured in zip(pairs, ranges, strict=True):
            error += cp.abs(G[i, i] + G[j, j] - 2 * G[i, j] - measured**2)
        for anchor, measured in zip(anchors, beacons.T, strict=True):
            error += cp.norm1(cp.diag(G) - 2 * X @ anchor + anchor @ anchor - measured**2)
        return cp.Problem(cp.Minimize(error), [cp.bmat([[np.eye(2), X.T], [X, G]]) >> 0])

    return build


@entry
def invariant_ellipsoid(rng, scale=1):
    """The largest region that one saturating feedback keeps, for each of several plants."""
    n, m = max(3, int(10 * scale**0.5)), 3
    nominal = np.eye(n) + 0.1 * rng.normal(0, n**-0.5, (n, n)) - 0.05 * np.eye(n)
    plants = [nominal + rng.normal(0, 0.002, (n, n)) for _ in range(4)]
    B, limits = 0.1 * rng.standard_normal((n, m)), rng.choice([0.3, 2.0, 15.0], n)

    def build(cp):
        Q, Y = cp.Variable((n, n), symmetric=True), cp.Variable((m, n))
        rules = [cp.diag(Q) <= limits**2]
        rules += [cp.matrix_frac(Y[k], Q) <= 4 for k in range(m)]
        for A in plants:
            after = A @ Q + B @ Y
            rules.append(cp.bmat([[0.98 * Q, after.T], [after, Q]]) >> 0)
        return cp.Problem(cp.Maximize(cp.log_det(Q)), rules)

    return build


@entry
def broadcast_covariances(rng, scale=1):
    """The sum capacity of a multi-antenna uplink, in watts, with a cap on interference."""
    users, antennas = max(2, int(40 * scale)), max(4, int(20 * scale**0.5))
    gains = 10 ** rng.uniform(-6.5, -5, users)
    channels = [gain * rng.standard_normal((antennas, 4)) for gain in gains]
    leaks, noise = 1e-6 * rng.standard_normal((users, 4)), 4e-13

    def build(cp):
        covariances = [cp.Variable((4, 4), PSD=True) for _ in channels]
        heard = sum(H @ S @ H.T for H, S in zip(channels, covariances, strict=True))
        leaked = sum(g @ S @ g for g, S in zip(leaks, covariances, strict=True))
        rules = [cp.trace(S) <= 0.2 for S in covariances] + [leaked / noise <= 1]
        bits = cp.log_det(np.eye(antennas) + heard / noise) / (2 * np.log(2))
        return cp.Problem(cp.Maximize(bits), rules)

    return build


@entry
def cluster_shares(rng, scale=1):
    """Tenants with Cobb–Douglas utility share cores, gigabytes and megabits a second."""
    tenants, racks = max(4, int(60 * scale)), 12
    supply = rng.uniform(0.5, 1.5, (racks, 3)) * [640, 8192, 1e5]
    tastes, priority = rng.integers(1, 5, (tenants, 3)), rng.choice([1, 2, 10], tenants)
    speed = rng.uniform(0.4, 1, (tenants, racks))

    def build(cp):
        grants = [cp.Variable((racks, 3), nonneg=True) for _ in range(tenants)]
        welfare = 0
        for grant, taste, weight, fit in zip(grants, tastes, priority, speed, strict=True):
            welfare += weight * cp.sqrt(cp.geo_mean(fit @ grant, taste.tolist()))
        return cp.Problem(cp.Maximize(welfare), [sum(grants) <= supply])

    return build


@entry
def ship_speeds(rng, scale=1):
    """Fuel for a fleet's legs, with port windows, and a fee for the worst delays."""
    ships, legs = max(2, int(10 * scale)), 20
    miles, stay = rng.uniform(150, 3500, (ships, legs)), rng.uniform(8, 40, (ships, legs))
    due = np.cumsum(miles / rng.uniform(13, 21, (ships, legs)) + stay, axis=1)
    drift = rng.normal(0, 30, (ships, legs))

    def build(cp):
        hours, detour = cp.Variable((ships, legs)), cp.Variable((ships, legs))
        arrival = cp.cumsum(hours + stay, axis=1)
        tonnes = cp.sum(cp.multiply(7e-4 * miles, cp.power(hours / miles, -2)))
        for ship in range(ships):
            for leg in range(legs):
                tonnes += 0.02 * cp.quad_over_lin(
                    detour[ship, leg] - drift[ship, leg], hours[ship, leg]
                )
        late = cp.pos(arrival - due)
        fees = 900 * cp.sum(late) + 4000 * cp.sum_largest(late, ships)
        rules = [hours >= (miles + cp.abs(detour)) / 23, arrival >= due - 48]
        return cp.Problem(cp.Minimize((620 * tonnes + fees) / 1000), rules)

    return build


@entry
def trip_matrix(rng, scale=1):
    """The most likely trips between zones, given the totals and some noisy road counts."""
    zones, roads = int(50 * scale**0.5), max(3, int(60 * scale))
    places, people = rng.uniform(0, 40, (zones, 2)), rng.lognormal(8, 1, zones)
    km = np.linalg.norm(places[:, None] - places, axis=2) + 1
    trips = np.outer(people, people) * np.exp(-0.12 * km) * rng.lognormal(0, 0.3, km.shape)
    trips *= people.sum() / trips.sum()
    uses = sp.random_array((roads, zones**2), density=0.03, format="csr", rng=rng)
    counts = uses @ trips.ravel() * rng.normal(1, 0.01, roads)

    def build(cp):
        T = cp.Variable((zones, zones))
        misfit = (uses @ cp.vec(T, order="C") - counts) / counts
        rules = [
            cp.sum(T, axis=1) == trips.sum(axis=1),
            cp.sum(T, axis=0) == trips.sum(axis=0),
            cp.sum(cp.multiply(km, T)) <= (km * trips).sum(),
            cp.norm(misfit) <= 0.015 * np.sqrt(roads),
        ]
        return cp.Problem(cp.Maximize(cp.sum(cp.entr(T))), rules)

    return build


@entry
def synthetic_control(rng, scale=1):
    """Weights on donor regions, matched on demeaned sales, with a cap on their spread."""
    weeks, donors, treated = int(100 * scale**0.5), int(60 * scale**0.5), 6
    trends = np.cumsum(rng.standard_normal((weeks, 5)), axis=0)
    sales = 1e5 + 2e3 * trends @ rng.random((5, donors + treated))
    sales = sales * rng.lognormal(0, 0.7, donors + treated) * rng.normal(1, 0.01, sales.shape)

    def build(cp):
        W = cp.Variable((donors, treated), nonneg=True)
        gap = sales[:, :donors] @ W - sales[:, donors:]
        centred = gap - cp.mean(gap, axis=0, keepdims=True)
        pooled, separate = cp.norm(cp.mean(centred, axis=1)), cp.max(cp.norm(centred, axis=0))
        rules = [cp.sum(W, axis=0) == 1, cp.sum(cp.square(W), axis=0) <= 0.2]
        return cp.Problem(cp.Minimize(0.5 * pooled + 0.5 * separate), rules)

    return build
