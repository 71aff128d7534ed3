"""Plain, dense statements of the formulas, which share no code with the package."""

import numpy as np


def lorenz96(x, forcing=8.0):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + forcing


def two_scale(state, size, forcing=8.0, h=1.0, c=10.0, b=10.0):
    x, y = state[:size], state[size:]
    slow = lorenz96(x, forcing) - h * c / b * y.reshape(size, -1).sum(axis=1)
    fast = -c * b * np.roll(y, -1) * (np.roll(y, -2) - np.roll(y, 1)) - c * y + h * c / b * x.repeat(y.size // size)
    return np.concatenate([slow, fast])


def rk4(f, x, dt):
    k1 = f(x)
    k2 = f(x + dt * k1 / 2)
    k3 = f(x + dt * k2 / 2)
    return x + dt * (k1 + 2 * k2 + 2 * k3 + f(x + dt * k3)) / 6


def ring_distance(a, b, size):
    gap = np.abs(np.subtract.outer(a, b))
    return np.minimum(gap, size - gap)


def grid_points(shape):
    return np.array(list(np.ndindex(*shape)), float)


def grid_gaps(a, b, shape, periodic):
    """[a, b, axis], between lists of coordinates."""
    gaps = np.abs(a[:, None] - b[None])
    return np.where(periodic, np.minimum(gaps, shape - gaps), gaps)


def grid_distance(a, b, shape, periodic):
    return np.linalg.norm(grid_gaps(a, b, shape, periodic), axis=-1)


def grid_interpolation(stations, shape, periodic):
    """For periodic axes of at least two points."""
    return (1 - grid_gaps(stations, grid_points(shape), shape, periodic)).clip(0).prod(axis=-1)


def gaspari_cohn(r, length):
    z = r / (np.sqrt(10 / 3) * length)
    inner = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    outer = z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * np.maximum(z, 1))
    return np.where(z <= 1, inner, np.where(z < 2, outer, 0)).clip(0)


def interpolation(stations, size):
    return (1 - ring_distance(np.asarray(stations, float), np.arange(size), size)).clip(0)


def kalman_filter(M, Q, H, R, x, P, observations):
    """Means and covariances after each row of observations; NaN is no report."""
    means, covariances = [], []
    for y in observations:
        x, P, seen = M @ x, M @ P @ M.T + Q, ~np.isnan(y)
        K = P @ H[seen].T @ np.linalg.inv(H[seen] @ P @ H[seen].T + R[np.ix_(seen, seen)])
        x, P = x + K @ (y[seen] - H[seen] @ x), P - K @ H[seen] @ P
        means.append(x)
        covariances.append(P)
    return np.array(means), np.array(covariances)


def kalman_smoother(M, Q, H, R, x, P, observations):
    """Rauch, Tung and Striebel's backward pass."""
    means, covariances = kalman_filter(M, Q, H, R, x, P, observations)
    for k in range(len(means) - 2, -1, -1):
        gain = covariances[k] @ M.T @ np.linalg.inv(M @ covariances[k] @ M.T + Q)
        means[k] += gain @ (means[k + 1] - M @ means[k])
    return means


def letkf(members, H, y, r, taper):
    """With an eigendecomposition at each site; taper[site, station].

    It decomposes the smaller of the two Gram matrices. The larger has zero eigenvalues, which eigh gets wrong
    by the rounding of the largest: 1e-8 when R is 1e-8.
    """
    m, mean = len(members), members.mean(axis=0)
    X, analysis = members - mean, np.empty_like(members)
    for site, weights in enumerate(taper):
        scale = np.sqrt(weights / r / (m - 1))[weights > 0]
        S, d, x = scale * (X @ H.T)[:, weights > 0], scale * (y - H @ mean)[weights > 0], X[:, site]
        if m <= len(d):
            values, U = np.linalg.eigh(np.eye(m) + S @ S.T)
            analysis[:, site] = mean[site] + (x @ U / values) @ (U.T @ S @ d) + U @ (x @ U / np.sqrt(values))
        else:
            values, V = np.linalg.eigh(np.eye(len(d)) + S.T @ S)
            along = x @ S @ V
            analysis[:, site] = mean[site] + (along / values) @ (d @ V) + x - S @ V @ (along / (values + values**0.5))
    return analysis


def ensrf(members, sites, y, r, taper):
    """For stations on sites, with H applied afresh to the updated state."""
    mean = members.mean(axis=0)
    X = members - mean
    for station, site in enumerate(sites):
        seen = X[:, site].copy()
        total = seen.var(ddof=1) + r[station]
        K = taper[:, station] * (seen @ X) / (len(X) - 1) / total
        mean = mean + K * (y[station] - mean[site])
        X = X - np.outer(seen, K) / (1 + np.sqrt(r[station] / total))
    return mean + X


def anderson_cycle(members, factor, sites, y, r, taper, sd, damping):
    """The serial square root with Anderson's (2009) inflation: the analysis members and the next factors."""
    applied = 1 + damping * (factor - 1)
    mean = members.mean(axis=0)
    members, factor = mean + np.sqrt(applied) * (members - mean), applied.copy()
    b, v = mean[sites], members[:, sites].var(axis=0, ddof=1)
    for station, site in enumerate(sites):
        gamma = taper[:, station] * np.abs(np.corrcoef(members.T)[site])
        for j in np.flatnonzero(gamma > 0):
            root, uninflated = np.sqrt(factor[j]), v[station] / (1 + gamma[j] * (np.sqrt(applied[j]) - 1)) ** 2
            total = (1 + gamma[j] * (root - 1)) ** 2 * uninflated + r
            g = uninflated * gamma[j] * (1 - gamma[j] + gamma[j] * root) / (2 * root * total)
            g *= (y[station] - b[station]) ** 2 / total - 1
            factor[j] = max(1, factor[j] + 2 * g * sd**2 / (1 + np.sqrt(1 + 4 * (g * sd) ** 2)))
        members = ensrf(members, [site], y[station : station + 1], [r], taper[:, station : station + 1])
    return members, factor


def log_likelihood(d, S):
    """The log density of N(0, S) at d, of which NaN elements are missing."""
    d, S = d[~np.isnan(d)], S[np.ix_(~np.isnan(d), ~np.isnan(d))]
    return -0.5 * (d @ np.linalg.solve(S, d) + np.linalg.slogdet(2 * np.pi * S)[1])
