"""What the page says of another system's output."""

from collections.abc import Mapping
from typing import Any

from l96run.pages.tables import PageTable
from l96run.plots.station_view import StationView
from l96run.review.systems import DiagnosisByType
from l96run.review.words import number, with_interval
from l96run.runtime.errors import printable

_COLUMNS = {
    "omb_mean": "mean OMB",
    "omb_rms": "rms OMB",
    "total_spread_background": "expected rms",
    "oma_rms": "rms OMA",
    "r_estimated": "estimated R",
    "r_assumed": "assumed R",
    "hbh_estimated": "estimated HBHᵀ",
    "hbh_assumed": "assumed HBHᵀ",
    "omb_autocorrelation": "lag-1 autocorrelation",
}
_CAPTIONS = {
    "types": "Means over the observations used, in each type's units. ± is half the 95% confidence interval.",
    "evaluated": "Observations that were compared with the model, but not assimilated.",
}


def subtitle(found: DiagnosisByType) -> str:
    system = "another system" if found["method"] == "unknown" else found["method"]
    cycles = f"{found['cycles']:,} cycle{'s' * (found['cycles'] != 1)}"
    return f"The output of {system}: {cycles}, with {found['count']:,} of {found['in_file']:,} observations used."


def type_tables(found: Mapping[str, Any]) -> list[PageTable]:
    tables = []
    for part, caption in _CAPTIONS.items():
        entries = found.get(part, {})
        keys = [key for key in _COLUMNS if any(entry[key] is not None for entry in entries.values())]
        rows = [
            [
                printable(name),
                entry["verdict"].replace(",", ", ").replace("_", " "),
                f"{entry['count']:,}",
                *(
                    with_interval(entry[key], entry[f"{key}_margin"]) if key == "omb_mean" else number(entry[key])
                    for key in keys
                ),
            ]
            for name, entry in entries.items()
        ]
        header = ["type", "verdict", "count", *(_COLUMNS[key] for key in keys)]
        whole = isinstance(found, DiagnosisByType) and any(
            one["cycles"] > found["cycles"] - found["burn_in"] for one in entries.values()
        )
        tables += (
            [PageTable(caption + " They include the burn-in." * whole, header, rows, 2, is_folded=len(rows) > 60)]
            if rows
            else []
        )
    return tables


def type_kinds(stored: StationView, burn_in: int | None) -> list[str]:
    """The kinds of figure for which this output has the data."""
    every = stored.drawn_types(burn_in)
    has = {
        "types": not stored.is_one_series and any(sums.statistics.count_of("omb") for sums in every),
        "evolution": stored.header.completed > 1 or any(len(sums.by_time) > 1 for sums in every),
        "profile": any(len(sums.by_level) > 1 for sums in every),
        "omb_map": any(len(sums.by_place) > 1 for sums in every),
    }
    return [kind for kind, is_there in has.items() if is_there]
