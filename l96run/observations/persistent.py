"""Observation errors that persist: e_k = φ e_{k-1} + w_k, in units of each error's standard deviation.

The error of each station is split as e = E + u. E follows from the earlier observations and the state, so a filter
carries it as further variables. u is independent of all that, with the covariance V:

    each cycle           E ← φ E,   V ← φ² V + (1 - φ²) C,   where C is the correlation between the stations
    the analysis         assimilates y = H(x) + E + u, with V in place of R
    after it             u = y - H(x) - E is known where a station observed, so E ← E + G u and V ← V - G V_o,
                         where V_o are those stations' rows of V, and G = V_oᵀ V_oo⁻¹

For independent stations V is kept as its diagonal, and G merely puts each u in its place.
"""

from functools import cached_property
from typing import Any

import numpy as np

from l96run.observations.observer import Observer
from l96run.runtime.arrays import Array


class ObserverWithErrors(Observer):
    """H(x) + E, for a state that ends with an error E for each station of the network."""

    @classmethod
    def of(cls, H: Observer) -> Observer:
        """For the same stations as H."""
        network = H.network
        if H is not network:
            return cls.of(network).part(H.row_of >= 0)

        def widened() -> Observer:
            positions = np.concatenate([H.state_positions, H.positions])
            changes: dict[str, Any] = {"state_positions": positions, "layout": H.layout.with_extras(len(positions))}
            return cls(**H.arguments | changes)

        return H.memo("with errors", widened)

    def __call__(self, x: Array) -> Array:
        return super().__call__(x) + self.carried_errors(x)

    def carried_errors(self, x: Array) -> Array:
        return x.take(self.state_size - self.network.count + self.index, axis=-1)

    @property
    def measures_variables(self) -> bool:
        return False

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return np.full(self.count, -np.inf), np.full(self.count, np.inf)

    def jacobian(self, x: Array) -> Array:
        count = self.network.count
        return super().jacobian(x) + np.eye(count, x.size, x.size - count)[self.index]

    def changed(self, **arguments: Any) -> Observer:
        return type(self)(**self.arguments | arguments)


def first_covariance(H: Observer) -> Array:
    """V before any observation, when the whole error is unknown."""
    return np.ones(H.count) if H.correlation is None else H.correlation


def next_covariance(V: Array, phi: Array, H: Observer) -> Array:
    """V one cycle later. Stations with different φ are of different types, and so independent."""
    kept = phi * phi if V.ndim == 1 else np.outer(phi, phi)
    return kept * V + (1 - kept) * first_covariance(H)


def with_covariance(H: Observer, V: Array) -> tuple[Observer, Array]:
    """These stations with V's correlation in place of their own, and their part of V's diagonal."""
    if V.ndim == 1:
        return H, V[H.index]
    own = V[np.ix_(H.index, H.index)]
    shares = own.diagonal()
    correlation = own / np.sqrt(np.outer(shares, shares))
    if H.correlation is not None and np.abs(correlation - H.correlation).max(initial=0) > 1e-14:  # After a gap.
        H = H.with_correlation(correlation)
    return H, shares


def explained(V: Array, stations: Array, u: Array) -> Array:
    """G u: what the values u[..., observation] at these stations imply for all the stations."""
    if V.ndim == 2:
        return np.linalg.solve(V[np.ix_(stations, stations)], u.T).T @ V[stations]
    implied = np.zeros((*u.shape[:-1], V.size))
    implied[..., stations] = u
    return implied


def unexplained(V: Array, stations: Array) -> Array:
    """V once these stations have observed."""
    left = V - explained(V, stations, V[:, stations]) if V.ndim == 2 else V.copy()
    left[stations] = left[..., stations] = 0
    return left
