"""Time plain JAX scans of four filters, in JAX's own environment: time_jax.py wall|cpu [CASE CYCLES].

Each line of input asks for a run. This is what a user who wants speed would write for the standard set-up, with
H = R = I: it simulates a truth and keeps the analyses, but has no checks, no statistics and no file.
"""

import functools
import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
SIZE, FORCING, DT, SPINUP = 40, 8.0, 0.05, 1460
IDENTITY = np.eye(SIZE)


def tendency(x):
    return (jnp.roll(x, -1, -1) - jnp.roll(x, 2, -1)) * jnp.roll(x, 1, -1) - x + FORCING


def step(x):
    k1 = tendency(x)
    k2 = tendency(x + DT / 2 * k1)
    k3 = tendency(x + DT / 2 * k2)
    return x + DT / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + DT * k3))


def oi(x, y, variance=0.25):
    xb, B = step(x), variance * IDENTITY
    xa = xb + np.linalg.solve(B + IDENTITY, B).T @ (y - xb)
    return xa, xa


def ekf(state, y, inflation=1.1):
    x, A = state
    xb, M = step(x), jax.jacfwd(step)(x)
    B = inflation * M @ A @ M.T
    K = jax.scipy.linalg.solve(B + IDENTITY, B, assume_a="pos").T
    xa, A = xb + K @ (y - xb), B - K @ B
    return (xa, (A + A.T) / 2), xa


def transform(X, d, weights):
    """The matrix that takes the anomalies X[member, site] to the analysis members' departures from the background."""
    m = len(X)
    values, U = jnp.linalg.eigh((m - 1) * jnp.eye(m) + (X * weights) @ X.T)
    return U @ (U.T @ (X @ (weights * d)) / values) + (U * jnp.sqrt((m - 1) / values)) @ U.T


def background(members, inflation=1.05):
    members = step(members)
    return members.mean(0), np.sqrt(inflation) * (members - members.mean(0))


def etkf(members, y):
    xb, X = background(members)
    members = xb + transform(X, y - xb, 1.0) @ X
    return members, members.mean(0)


def gaspari_cohn(length):
    """[site, station], with the half-width √(10/3) times the length."""
    apart = np.abs(np.arange(SIZE)[:, None] - np.arange(SIZE))
    z = np.minimum(np.minimum(apart, SIZE - apart) / (np.sqrt(10 / 3) * length), 2)
    inner = 1 - 5 / 3 * z**2 + 5 / 8 * z**3 + z**4 / 2 - z**5 / 4
    return np.where(z <= 1, inner, (2 - z) ** 4 * (2 * z**2 + 4 * z - 1) / (24 * np.maximum(z, 1)))


def letkf(members, y):
    xb, X = background(members)
    transforms = jax.vmap(functools.partial(transform, X, y - xb))(gaspari_cohn(5))
    members = xb + jnp.einsum("jab,bj->aj", transforms, X)
    return members, members.mean(0)


def ensemble(count, mean, rng):
    draws = rng.standard_normal((count, SIZE))
    return mean + draws - draws.mean(0)


CASES = {
    "oi": (oi, lambda mean, rng: mean),
    "ekf": (ekf, lambda mean, rng: (mean, IDENTITY)),
    "etkf": (etkf, functools.partial(ensemble, 24)),
    "letkf20": (letkf, functools.partial(ensemble, 20)),
}


@functools.partial(jax.jit, static_argnums=1)
def trajectory(x, steps):
    return jax.lax.scan(lambda x, _: (step(x),) * 2, x, length=steps)[1]


@functools.partial(jax.jit, static_argnums=0)
def analyses(cycle, start, observations):
    return jax.lax.scan(cycle, start, observations)[1]


clock = time.process_time if sys.argv[1:2] == ["cpu"] else time.perf_counter


def run(case, cycles, seed=1):
    """The first run of each case and length includes compiling."""
    began, rng, (cycle, start) = clock(), np.random.default_rng(seed), CASES[case]
    states = np.asarray(trajectory(FORCING + rng.standard_normal(SIZE), SPINUP + cycles))
    first, truth = states[SPINUP - 1] + rng.standard_normal(SIZE), states[SPINUP:]
    found = np.asarray(analyses(cycle, start(first, rng), truth + rng.standard_normal(truth.shape)))
    seconds, errors = clock() - began, np.sqrt(np.mean((found - truth) ** 2, axis=1))
    return {"run": seconds, "rmse": float(errors[min(200, cycles // 5) :].mean())}


if __name__ == "__main__":
    if sys.argv[2:]:
        run(sys.argv[2], int(sys.argv[3]))
    for line in sys.stdin:
        print(json.dumps(run(**json.loads(line))), flush=True)
