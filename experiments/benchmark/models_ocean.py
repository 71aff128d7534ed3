"""Time a cycle of the ocean, ours or in NumPy: models_ocean.py wall|cpu. Each line of input asks for one, in JSON."""

import json
import sys
import time

import numpy as np
from scipy.fft import dstn, idstn

import l96run

STEPS, STATIONS_PER_SITE = 4, 300 / 129**2
INNER, BEFORE, AFTER = slice(1, -1), slice(None, -2), slice(2, None)
clock = time.process_time if sys.argv[1] == "cpu" else time.perf_counter


def in_numpy(model, state):
    """A member at a time, which keeps its fields in the CPU's cache."""
    n, h, dt = model.points, 1 / (model.points - 1), model.dt
    mu = (2 * np.cos(np.pi * h * np.arange(1, n - 1)) - 2) / h**2
    divisor, curl = mu + mu[:, None] - model.froude, 2 * np.pi * np.sin(2 * np.pi * h * np.arange(1, n - 1))[:, None]

    def walled(inner):
        field = np.zeros((n, n))
        field[INNER, INNER] = inner
        return field

    def laplacian(a):
        return (a[INNER, AFTER] + a[INNER, BEFORE] + a[AFTER, INNER] + a[BEFORE, INNER] - 4 * a[INNER, INNER]) / h**2

    def stream_function(q):
        return walled(idstn(dstn(q, 1) / divisor, 1))

    def tendency(q):
        psi = stream_function(q)
        zeta = walled(q + model.froude * psi[INNER, INNER])
        (psi_x, psi_y), (zeta_x, zeta_y) = ((a[:, AFTER] - a[:, BEFORE], a[AFTER] - a[BEFORE]) for a in (psi, zeta))
        east, north = psi[INNER] * zeta_y - zeta[INNER] * psi_y, zeta[:, INNER] * psi_x - psi[:, INNER] * zeta_x
        jacobian = psi_x[INNER] * zeta_y[:, INNER] - psi_y[:, INNER] * zeta_x[INNER]
        jacobian += east[:, AFTER] - east[:, BEFORE] + north[AFTER] - north[BEFORE]
        friction = model.hyperviscosity * laplacian(walled(laplacian(zeta)))
        return -0.5 / h * psi_x[INNER] - model.advection / (12 * h**2) * jacobian - friction - curl

    psi = state.reshape(n, n)
    q = laplacian(psi) - model.froude * psi[INNER, INNER]
    for _ in range(STEPS):
        k1 = tendency(q)
        k2 = tendency(q + dt / 2 * k1)
        k3 = tendency(q + dt / 2 * k2)
        q = q + dt / 6 * (k1 + 2 * (k2 + k3) + tendency(q + dt * k3))
    return stream_function(q).ravel()


def analysis(method, points, members):
    """The quickest of a few analyses, each with new stations."""
    rng, count = np.random.default_rng(0), round(STATIONS_PER_SITE * points**2)
    config = {
        "model": {"name": "qg", "points": points},
        "observations": {"network": {"name": "tracks", "count": count}, "error_variance": 4},
        "method": {"name": method, "members": members, "localization": {"length": 10}},
        "inflation": 1.08,
    }
    cycling, seconds = l96run.Filter(config, start=rng.normal(size=(members, points**2))), []
    for _ in range(4):
        cycling.members = rng.normal(size=(members, points**2))
        y, sites = rng.normal(size=count), np.sort(rng.choice(points**2, count, replace=False))
        began = clock()
        cycling.analyse(y, positions=np.column_stack(np.divmod(sites, points)))
        seconds.append(clock() - began)
    return {"ms": 1000 * min(seconds)}


def run(case, points, members):
    if case in ("letkf", "ensrf"):
        return analysis(case, points, members)
    model, rng = l96run.model("qg", points=points), np.random.default_rng(0)
    states = np.array([100 * model.initial_state(rng) for _ in range(members)])
    expected = model.advance(states[0], STEPS)
    began = clock()
    ends = [in_numpy(model, state) for state in states] if case == "numpy" else model.advance(states, STEPS)
    ms = 1000 * (clock() - began) / members
    np.testing.assert_allclose(ends[0], expected, rtol=0, atol=1e-12)
    return {"ms": ms}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(run(**json.loads(line))), flush=True)
