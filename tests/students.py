"""The course's methods in plain NumPy, as students write them, with slips to plant. Nothing here imports l96run.

Each takes the arrays that `l96run export` wrote, and returns what it would save.
"""

import numpy as np


def tendency(x, F=8.0, slip=""):
    s = -1 if slip == "mirrored" else 1
    if slip == "model_no_wrap":
        padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(2, 1)])
        return (padded[..., 3:] - padded[..., :-3]) * padded[..., 1:-2] - x + F
    damping = 0 if slip == "no_damping" else 1
    return (np.roll(x, -s, -1) - np.roll(x, 2 * s, -1)) * np.roll(x, s, -1) - damping * x + F


def rk4(x, dt=0.05, F=8.0, slip=""):
    if slip == "fine_steps":
        for _ in range(5):
            x = rk4(x, dt / 5, F)
        return x
    k1 = tendency(x, F, slip)
    if slip == "euler":
        return x + dt * k1
    k2 = tendency(x + dt / 2 * k1, F, slip)
    if slip == "midpoint":
        return x + dt * k2
    k3 = tendency(x + dt / 2 * k2, F, slip)
    k4 = tendency(x + (dt / 2 if slip == "k4_half" else dt) * k3, F, slip)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def gaspari_cohn(r, c):
    z = np.asarray(r / c)
    w, near, far = np.zeros(z.shape), z <= 1, (z > 1) & (z < 2)
    w[near] = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z[near])
    w[far] = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z[far]) - 2 / (3 * z[far])
    return w.clip(0)


class Student:
    """The keywords are what the student typed in, rightly or not."""

    def __init__(
        self, data, slip="", *, R=1.0, rho=1.0, L=None, taper="gc", F=8.0, dt=0.05, every=1, seed=5, real=float
    ):
        self.slip, self.rho, self.F, self.dt, self.every, self.real = slip, rho, F, dt, every, real
        self.data, self.rng = data, np.random.default_rng(seed)
        self.y, self.n = data["observation"].astype(real), data["initial_mean"].size
        if slip == "late":
            self.y = np.roll(self.y, 1, axis=0)
        if slip == "obs_reversed":
            self.y = self.y[:, ::-1]
        sites = (data["station"].astype(int) + {"from_1": -1, "too_high": 1}.get(slip, 0)) % self.n
        self.sites = np.arange(sites.size) if slip == "first_sites" else sites
        self.H, self.r = np.eye(self.n, dtype=real)[self.sites], np.full(sites.size, R, real)
        self.distance = abs(np.arange(self.n)[:, None] - np.arange(self.n))
        if slip != "no_wrap":
            self.distance = np.minimum(self.distance, self.n - self.distance)
        r = self.distance[self.sites]
        if L is None:
            self.taper = np.ones(r.shape)
        elif taper == "gc":
            self.taper = gaspari_cohn(r, L * np.sqrt(10 / 3))
        elif taper == "boxcar":
            self.taper = 1.0 * (r <= L)
        else:
            self.taper = np.exp(-(r**2) / (2 * L**2)) * ((r < 2 * np.sqrt(10 / 3) * L) | (slip == "uncut"))
        self.taper = (self.taper ** {"taper_squared": 2, "taper_cubed": 3}.get(slip, 1)).astype(real)
        self.saved = {}

    def model(self, x):
        for _ in range(self.every):
            x = rk4(x, self.dt, self.F, self.slip)
        return x

    def jacobian(self, x):
        if self.slip == "euler_tangent":
            return np.eye(self.n) + self.dt * tendency(x + 1e-30j * np.eye(self.n), self.F).imag.T * 1e30
        if self.slip == "differences":
            return (self.model(x + 1e-3 * np.eye(self.n)) - self.model(x)).T / 1e-3
        if self.slip == "central":
            return (self.model(x + 1e-6 * np.eye(self.n)) - self.model(x - 1e-6 * np.eye(self.n))).T / 2e-6
        return (self.model(x + 1e-30j * np.eye(self.n)).imag.T * 1e30).astype(self.real)

    def save(self, **values):
        for name, value in values.items():
            self.saved.setdefault(name, []).append(value)

    def arrays(self):
        return {name: np.array(rows) for name, rows in self.saved.items()}

    def B(self, variance, length):
        return variance * (np.eye(self.n) if length is None else np.exp(-(self.distance**2) / (2 * length**2)))

    def static(self, variance=0.25, length=None, minimiser=None):
        """OI, or 3D-Var with a minimiser of SciPy."""
        x, B, H = self.data["initial_mean"].astype(self.real), self.B(variance, length).astype(self.real), self.H
        K, inverse = B @ H.T @ np.linalg.inv(H @ B @ H.T + np.diag(self.r)), np.linalg.inv(B)
        for k, y in enumerate(self.y):
            xb = x if self.slip == "analysis_first" and k == 0 else self.model(x)
            x = xb + K @ (y - H @ xb) * (-1 if self.slip == "sign" else 1)
            if minimiser:
                from scipy.optimize import minimize

                def cost(x, xb=xb, y=y):
                    a, b = inverse @ (x - xb), (H @ x - y) / self.r
                    return ((x - xb) @ a + (H @ x - y) @ b) / 2, a + H.T @ b

                x = minimize(cost, xb, jac=True, method=minimiser).x
            self.save(background=xb, analysis=x)
        return self.arrays()

    def ekf(self, P0=None):
        x, H = self.data["initial_mean"].astype(self.real), self.H
        P = (np.diag(self.data["initial_variance"]) if P0 is None else P0 * np.eye(self.n)).astype(self.real)
        for y in self.y:
            xb = self.model(x)
            M = self.jacobian(xb if self.slip == "tangent_at_forecast" else x)
            M = M.T if self.slip == "transposed" else M
            B = self.rho * M @ P @ M.T if self.slip != "one_sided" else self.rho * M @ P
            K = B @ H.T @ np.linalg.inv(H @ B @ H.T + np.diag(self.r))
            x, P = xb + K @ (y - H @ xb), B if self.slip == "no_update" else B - K @ H @ B
            P = (P + P.T) / 2
            self.save(background=xb, analysis=x, analysis_spread=np.sqrt(abs(P.diagonal())))
        return self.arrays()

    def ensemble(self, analyse, prior_sd=None):
        """With `prior_sd`, the inflation is Miyoshi's adaptive one at each site, and starts at `rho`."""
        E, rho = self.data["initial_ensemble"].astype(self.real), np.full(self.n, self.rho, self.real)
        for y in self.y:
            E = self.model(E)
            mean = E.mean(axis=0)
            plain = E.var(axis=0, ddof=1)
            if self.slip == "whole_members":
                E = np.sqrt(rho) * E
            elif self.slip != "posterior":
                E = mean + np.sqrt(rho) * (E - mean)
            self.save(background=E.mean(axis=0), background_spread=E.std(axis=0, ddof=1), inflation=rho)
            if prior_sd:
                p, d = self.taper.sum(axis=0), y - self.H @ mean
                hbh = self.H @ plain / self.r @ self.taper
                observed, variance = (d**2 / self.r @ self.taper - p) / hbh, 2 / p * ((rho * hbh + p) / hbh) ** 2
                rho = np.clip(rho + prior_sd**2 / (prior_sd**2 + variance) * (observed - rho), 1, 3)
            E = analyse(E, y)
            if self.slip == "posterior":
                E = E.mean(axis=0) + np.sqrt(rho) * (E - E.mean(axis=0))
            spread = E.std(axis=0, ddof=int(self.slip != "std"))
            self.save(analysis=E.mean(axis=0), analysis_spread=spread, analysis_ensemble=E)
        return self.arrays()

    def enkf(self, centred=True):
        def analyse(E, y):
            B = np.cov(E.T, bias=self.slip == "m")
            HB = self.taper * (self.H @ B)
            Kt = np.linalg.solve(HB @ self.H.T + np.diag(self.r), HB)
            size = {"unperturbed": 0, "noise_as_r": self.r}.get(self.slip, np.sqrt(self.r))
            noise = size * self.rng.standard_normal((1 if self.slip == "shared" else len(E), y.size)) + 0 * E[:, :1]
            noise -= centred * noise.mean(axis=0)
            self.save(perturbations=noise)
            return E + (y + noise - E @ self.H.T) @ Kt

        return self.ensemble(analyse)

    def ensrf(self, **options):
        def analyse(E, y):
            mean, X, m = E.mean(axis=0), E - E.mean(axis=0), len(E) + (self.slip == "m")
            order = {
                "reversed": range(y.size)[::-1],
                "short_loop": range(y.size - 1),
                "odd_first": np.argsort(-(self.sites % 2), kind="stable"),
            }
            for j in order.get(self.slip, range(y.size)):
                seen = X[:, self.sites[j]]
                total = seen @ seen / (m - 1) + self.r[j]
                K = self.taper[j] * (seen @ X) / (m - 1) / total
                alpha = {"no_alpha": 1, "no_anomalies": 0, "alpha_minus": 1 - np.sqrt(self.r[j] / total)}.get(
                    self.slip, 1 / (1 + np.sqrt(self.r[j] / total))
                )
                mean, X = mean + K * (y[j] - mean[self.sites[j]]), X - alpha * np.outer(seen, K)
            return mean + X

        return self.ensemble(analyse, **options)

    def letkf(self, **options):
        def analyse(E, y):
            mean, X, m = E.mean(axis=0), E - E.mean(axis=0), len(E) + (self.slip == "m")
            Y, d = X @ self.H.T, y - self.H @ mean
            C = Y * (self.taper.T / self.r)[:, None]
            values, V = np.linalg.eigh((m - 1) * np.eye(len(E), dtype=self.real) + C @ Y.T)
            P = V / values[:, None] @ V.swapaxes(1, 2)
            W = V * np.sqrt((m - 1) / values)[:, None] @ V.swapaxes(1, 2)
            W = {"no_root": (m - 1) * P, "eigenvectors": V * np.sqrt((m - 1) / values)[:, None]}.get(self.slip, W)
            return mean + np.einsum("ki,ikj->ji", X, P @ (C @ d)[..., None] + W)

        return self.ensemble(analyse, **options)

    def var4d(self, variance=0.1, window=4, loops=30, minimiser=None):
        """Gauss-Newton with whole matrices, or a minimiser of SciPy with the adjoint's gradient."""
        start, inverse = self.data["initial_mean"], np.linalg.inv(self.B(variance, None))

        def derivatives(x0, ys):
            x, M, states = x0, np.eye(self.n), []
            cost, gradient, hessian = (x0 - start) @ inverse @ (x0 - start) / 2, inverse @ (x0 - start), inverse
            for k, y in enumerate(ys):
                if k or self.slip != "control_at_obs":
                    x, M = self.model(x), M if self.slip == "no_adjoint" else self.jacobian(x) @ M
                states.append(x)
                if self.slip != "last_only" or k == len(ys) - 1:
                    G, d = self.H @ M, self.H @ x - y
                    cost, gradient = cost + d @ (d / self.r) / 2, gradient + G.T @ (d / self.r)
                    hessian = hessian + G.T / self.r @ G
            return cost, gradient, hessian, states

        for first in range(0, len(self.y), window):
            start = self.model(start) if self.slip == "control_at_obs" else start
            x0, ys = start, self.y[first : first + window]
            backgrounds = derivatives(x0, ys)[3]
            if minimiser:
                from scipy.optimize import minimize

                x0 = minimize(lambda x, ys=ys: derivatives(x, ys)[:2], x0, jac=True, method=minimiser).x
            for _ in range(0 if minimiser else loops):
                _, gradient, hessian, _ = derivatives(x0, ys)
                x0 = x0 - np.linalg.solve(hessian, gradient)
                if abs(gradient).max() < 1e-9:
                    break
            for xb, xa in zip(backgrounds, derivatives(x0, ys)[3], strict=True):
                self.save(background=xb, analysis=xa)
            start = xa
        return self.arrays()
