"""Settings that are valid, but seldom what was meant."""

import math
from collections.abc import Iterator
from typing import Any

from l96run.config.schema import Config
from l96run.stages.inflate import Multiplicative


def cautions(config: Config, written: dict[str, Any]) -> Iterator[str]:
    """`written` is the config as the user gave it."""
    method, model = config.method, config.model
    assert method is not None
    finds_its_own = getattr(method, "certainty", None) is not None
    usual = method.tuned.get("inflation")
    if (
        written.get("inflation") is None
        and isinstance(usual, float)
        and not (model.is_linear or model.has_noise or finds_its_own)
    ):
        yield (
            f"there is no inflation, and without it '{method.name}' usually loses the truth; "
            f"add 'inflation: {usual:g}', or 'inflation: none' to run without this warning"
        )
    factors = [one.factor for one in config.inflation if isinstance(one, Multiplicative)]
    if len(factors) > 1:
        listed = ", ".join(f"{factor:g}" for factor in factors)
        yield (
            f"inflation: the factors {listed} multiply, to {math.prod(factors):.4g}; to try each in turn, write "
            f"'sweep: {{inflation: [{listed}]}}' and use `l96run sweep`"
        )
