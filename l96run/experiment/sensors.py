"""From true states to simulated observations."""

import numpy as np

from l96run.experiment.positions import over_cycles
from l96run.observations.error_laws import GaussianErrors
from l96run.observations.truncation import cuts_of, truncated_draws
from l96run.planning.plan import Plan
from l96run.planning.stations import own_grid
from l96run.runtime.arrays import Array, Block
from l96run.runtime.roots import symmetric_root
from l96run.runtime.streams import stream, stream_of_type


class Sensors:
    """y = H(truth) + bias + √R noise, with any outliers and gaps.

    Each random array is drawn for all stations at once, so that splitting a type in two changes no observation.
    """

    def __init__(self, plan: Plan, period: int) -> None:
        config, self._observing = plan.config, plan.observing
        self._types, self._options = plan.observing.types, list(config.observations.instruments.values())
        self._grids = [own_grid(config.observed_field(one), config.model) for one in self._options]
        errors = plan.observing.true
        variance = errors.variance
        if variance is None:  # Only when training beside a table.
            assert plan.table is not None
            variance = plan.table.variance.mean()
        self.variance = np.full(plan.observing.H.count, variance)
        self._root = None if errors.correlation is None else symmetric_root(errors.correlation)
        self._moves, self._table, self._done = plan.moves, plan.table, 0
        self._rng = {
            purpose: stream(config.seed, purpose, period) for purpose in ("missing", "outliers", "outlier_size")
        }
        self._moving = [stream_of_type(config.seed, "moving", k, period) for k in range(len(self._types))]
        self._laws = [one.error_distribution or GaussianErrors() for one in self._options]
        self._autocorrelation = self._types.per_station([one.error_autocorrelation or 0.0 for one in self._options])
        self._last_noise: Array | None = None
        self._noise = {
            law: stream_of_type(config.seed, "noise", k, period) for k, law in enumerate(dict.fromkeys(self._laws))
        }

    def observe(self, truth: Array) -> Block:
        """`observation`, and `position` if the stations move."""
        H, rng, per_station = self._observing.true_H, self._rng, self._types.per_station
        block = {"position": self._positions(len(truth))} if self._moves else {}
        shape = len(truth), H.count
        noise = self._correlated(self._independent_noise(shape), block.get("position"))
        if self._autocorrelation.any():
            noise = self._persisting(noise)
        centre, deviation = over_cycles(H, block)(truth) + self._observing.bias, np.sqrt(self.variance)
        cuts = cuts_of(self._laws, H)
        y = centre + deviation * noise if cuts is None else truncated_draws(cuts, centre, deviation, noise)
        outliers = [(one.outliers.fraction, one.outliers.variance) if one.outliers else (0, 0) for one in self._options]
        fraction, variance = per_station(np.transpose(outliers))
        if fraction.any():
            struck = rng["outliers"].random(shape) < fraction
            y += struck * np.sqrt(variance) * rng["outlier_size"].standard_normal(shape)
        if (missing := per_station([one.missing_fraction or 0 for one in self._options])).any():
            y[rng["missing"].random(shape) < missing] = np.nan
        for options, grid, moving, part in zip(
            self._options, self._grids, self._moving, self._types.parts, strict=True
        ):
            silent = options.network.silent(len(truth), grid, moving) if options.network else None
            if silent is not None:
                y[:, part][silent] = np.nan
        return block | {"observation": y}

    def _independent_noise(self, shape: tuple[int, int]) -> Array:
        draws = {law: law.draw(rng, shape) for law, rng in self._noise.items()}
        if len(draws) == 1:
            return draws[self._laws[0]]
        return np.hstack([draws[law][:, part] for law, part in zip(self._laws, self._types.parts, strict=True)])

    def _correlated(self, noise: Array, positions: Array | None) -> Array:
        errors, grid = self._observing.true, self._observing.H.grid
        if errors.correlation is None:
            return noise
        if positions is None or not any(errors.lengths):
            # Row by row: the rounding of one matrix product depends on how many rows it has.
            return (noise[:, None] @ self._root)[:, 0]
        for draws, places in zip(noise, np.nan_to_num(positions), strict=True):
            draws[:] = draws @ symmetric_root(
                self._types.correlation_at(places, grid, errors.lengths, errors.correlation)
            )
        return noise

    def _persisting(self, white: Array) -> Array:
        """e_k = φ e_{k-1} + √(1 - φ²) w_k, which keeps the variance of 1. The first is w itself."""
        phi, noise, last = self._autocorrelation, np.sqrt(1 - self._autocorrelation**2) * white, self._last_noise
        for k in range(len(noise)):
            noise[k] = last = white[k] if last is None else phi * last + noise[k]
        self._last_noise = last
        return noise

    def _positions(self, cycles: int) -> Array:
        if self._table is not None:  # Training beside a table goes round and round its cycles.
            rows = (self._done + np.arange(cycles)) % max(1, self._table.last_cycle)
            self._done += cycles
            return np.concatenate([self._table.block(row, 1)["position"] for row in rows.tolist()])
        positions = np.repeat(self._observing.H.positions[None], cycles, axis=0)
        for options, grid, moving, part in zip(
            self._options, self._grids, self._moving, self._types.parts, strict=True
        ):
            if options.network is not None and options.network.moves(grid):
                positions[:, part] = options.network.positions(cycles, grid, moving)
        return positions
