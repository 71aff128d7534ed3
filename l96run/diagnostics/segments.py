"""The old home of these; `innovations.sums` has them."""

from l96run.innovations.sums import batch_count, batch_half_width

__all__ = ["batch_count", "batch_half_width"]
