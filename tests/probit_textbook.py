"""The bounded rank histogram filter, stated plainly, one number at a time."""

import numpy as np
from scipy.special import ndtr, ndtri


class Histogram:
    """The distribution of some members with a lower bound b."""

    def __init__(self, members, b):
        self.x, self.b, self.m = np.sort(members), b, len(members)
        self.delta, self.sd = 1 / (self.m + 1), np.std(members, ddof=1)
        self.g = -ndtri(self.delta)
        self.has_spread = self.x[0] != self.x[-1]
        self.beta = ndtr((b - self.x[0]) / self.sd - self.g) if self.has_spread else 0

    def in_region(self, j, f):
        x, delta = self.x, self.delta
        if j == self.m:
            return x[-1] - self.sd * (self.g + ndtri((1 - f) * delta))
        if j > 0:
            return x[j - 1] + f * (x[j] - x[j - 1])
        if self.beta > 0.99 * delta:
            return self.b + f * (x[0] - self.b)
        return max(self.b, x[0] + self.sd * (self.g + ndtri(self.beta + f * (delta - self.beta))))

    def cdf(self, value):
        x, delta = self.x, self.delta
        if (equal := np.flatnonzero(x == value) + 1).size:
            return delta / 2 * (equal[-1] + (0 if value == self.b else equal[0]))
        if value > x[-1]:
            return 1 - ndtr((x[-1] - value) / self.sd - self.g)
        if value > x[0]:
            j = np.searchsorted(x, value)
            return delta * (j + (value - x[j - 1]) / (x[j] - x[j - 1]))
        if self.beta > 0.99 * delta:
            return delta * (value - self.b) / (x[0] - self.b)
        return delta * (ndtr((value - x[0]) / self.sd - self.g) - self.beta) / (delta - self.beta)

    def probits(self, values):
        return ndtri([self.cdf(value) for value in values]) if self.has_spread else np.zeros(self.m)

    def values(self, probits):
        places = ndtr(probits) / self.delta
        regions = np.minimum(places.astype(int), self.m)
        return np.array(list(map(self.in_region, regions, places - regions))) if self.has_spread else self.x

    def updated(self, members, y, r, cut):
        L = np.exp(-((y - self.x) ** 2) / (2 * r)) / ndtr((self.x - cut) / np.sqrt(r))
        w = np.r_[L[0], (L[1:] + L[:-1]) / 2, L[-1]]
        C = np.r_[0, np.cumsum(w / w.sum())]
        q = np.array([self.cdf(value) for value in members])
        j = np.searchsorted(C, q, side="right") - 1
        return np.array(list(map(self.in_region, j, (q - C[j]) / (C[j + 1] - C[j]))))


def inflated(members, lower, factor):
    def one(column, b):
        F = Histogram(column, b)
        z = F.probits(column)
        return F.values(z.mean() + np.sqrt(factor) * (z - z.mean()))

    return np.transpose(list(map(one, members.T, lower)))


def analysis(columns, lower, y, r, cuts, taper):
    """The last len(y) columns[member, :] are the stations' forecasts, and taper[station, column] is ρ."""
    fixed = list(map(Histogram, columns.T, lower))
    Z = np.transpose([F.probits(column) for F, column in zip(fixed, columns.T, strict=True)])
    for station, own in enumerate(range(-len(y), 0)):
        h = fixed[own].values(Z[:, own])
        if (G := Histogram(h, lower[own])).has_spread:
            z = G.probits(h)
            change = G.probits(G.updated(h, y[station], r[station], cuts[station])) - z
            slopes = (z - z.mean()) @ Z / np.sum((z - z.mean()) ** 2)
            Z = Z + np.outer(change, taper[station] * slopes)
    return np.transpose([F.values(z) for F, z in zip(fixed, Z.T, strict=True)])[:, : -len(y)]
