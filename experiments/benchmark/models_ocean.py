"""Time a cycle of the ocean, ours or in NumPy: models_ocean.py wall|cpu. Each line of input asks for one, in JSON."""

import json
import sys
import time

import numpy as np
from scipy.fft import dstn, idstn

import l96run

STEPS = 4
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


def run(case, points, members):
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
