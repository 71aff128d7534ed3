"""What the two parts of this study share."""

import json
import math
from pathlib import Path

RESULTS = Path(__file__).parent / "results"


def rmse_of(result):
    return result.summary["rmse_analysis"] if result.summary["status"] == "complete" else math.inf


def kept(compute, name, seed):
    """`compute(name, seed)`, which runs only once. Delete results/ to run it again."""
    path = RESULTS / f"{compute.__name__} {name.replace(':', '')} {seed}.json"
    if not path.exists():
        RESULTS.mkdir(exist_ok=True)
        path.write_text(json.dumps(compute(name, seed)))
    return json.loads(path.read_text())
