"""Anderson's (2009) update of each site's inflation factor λ, one observation at a time."""

import math

from l96run.kernels.compiler import kernel
from l96run.kernels.lanes import LANES
from l96run.runtime.arrays import Array


@kernel
def update_factors(
    factors: Array, applied: Array, coupling: Array, blocks: Array, omb: Array, hbh: Array, r: Array,
    prior_sd: float, minimum: float, maximum: float,
) -> None:  # fmt: skip
    """In place. coupling[report, j, lane] is γ at a site of blocks[report, j], and hbh has had `applied`."""
    for row in range(omb.size):
        for j in range(blocks.shape[1]):
            for lane in range(LANES):
                site, gamma = blocks[row, j] * LANES + lane, coupling[row, j, lane]
                if gamma > 0 and site < factors.size:
                    root = math.sqrt(factors[site])
                    stretch = 1 + gamma * (root - 1)
                    uninflated = hbh[row] / (1 + gamma * (math.sqrt(applied[site]) - 1)) ** 2
                    expected = stretch**2 * uninflated + r[row]
                    # The slope of the log-likelihood in λ. With it, the mode solves δ² + δ/slope = prior_sd².
                    slope = uninflated * gamma * stretch / (2 * root * expected) * (omb[row] ** 2 / expected - 1)
                    change = 2 * prior_sd**2 * slope / (1 + math.sqrt(1 + (2 * prior_sd * slope) ** 2))
                    factors[site] = min(max(factors[site] + change, minimum), maximum)
