"""Summaries and diagnoses, laid out for reading."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from l96run.cli.text import counted, number, print_table, print_wrapped, table_width, with_margin
from l96run.cli.verification import print_verification
from l96run.extension.quantities import Quantity, quantity_of
from l96run.runtime.errors import printable

if TYPE_CHECKING:
    from l96run.geometry.fields import StateLayout
    from l96run.review.diagnosis import Diagnosis

_STATISTICS = {
    "innovation": ("HBH' + R", "OMB OMB"),
    "r": ("R", "OMA OMB"),
    "hbh": ("HBH'", "AMB OMB"),
    "hah": ("HAH'", "AMB OMA"),
}
_OF_A_DIAGNOSIS = {"omb_autocorrelation": "lag-1 autocorrelation of OMB"}
_NOTICEABLE = 0.1
"""An overall RMSE or spread is shown where it differs by this share from the time mean."""
_BRIEF = {
    "method": "method",
    "rmse_analysis": "RMSE",
    "spread_analysis": "spread",
    "r_estimated": "R found",
    "r_assumed": "R assumed",
    "diverged": "diverged",
}
_OF_TYPES = {
    "omb_mean": "mean OMB",
    "omb_rms": "rms OMB",
    "total_spread_background": "expected",
    "oma_rms": "rms OMA",
    "r_estimated": "R found",
    "r_assumed": "R assumed",
    "omb_autocorrelation": "lag 1",
}
_DISPARATE = 4.0
"""The `r_disparity` from which R counts as uneven: that of two equal sets of stations whose R differ 14-fold."""
WIDTH = 80


def _single_numbers(summaries: Sequence[Mapping[str, Any]], added: Sequence[Quantity]) -> dict[str, str]:
    """The label of each number that gets a line of its own."""
    labels = {}
    for key in dict.fromkeys(key for summary in summaries for key in summary):
        quantity = quantity_of(key, added)
        if quantity and (quantity.is_listed or any(_differs_overall(summary, key) for summary in summaries)):
            labels[key] = printable(quantity.label)
    return labels | _OF_A_DIAGNOSIS


def _differs_overall(summary: Mapping[str, Any], key: str) -> bool:
    """Whether the key is the overall twin of an RMSE or a spread, and its time mean would mislead."""
    overall, mean = summary.get(key), summary.get(key.removesuffix("_overall"))
    return overall is not None and mean is not None and abs(overall - mean) > _NOTICEABLE * mean


def _value(summary: Mapping[str, Any], key: str) -> str:
    return with_margin(summary.get(key), summary.get(f"{key}_margin"))


def _divergence(summary: Mapping[str, Any]) -> str:
    return f"from cycle {summary['diverged_from']}" if summary["diverged"] else "no"


def print_summary(
    summary: Mapping[str, Any],
    added: Sequence[Quantity] = (),
    layout: "StateLayout | None" = None,
    types: Sequence[str] = (),
) -> None:
    status = "" if summary["status"] == "complete" else f", {summary['status']}"
    print(printable(f"{summary['file']}: {summary['method']}, {counted(summary['cycles'], 'cycle')}{status}"), end="")
    print(f" (averages after cycle {summary['burn_in']})\n")
    measures = {"rmse": "RMSE", "spread": "spread"} | ({"crps": "CRPS"} if summary.get("crps_analysis") else {})
    rows = [[stage, *(number(summary[f"{key}_{stage}"]) for key in measures)] for stage in ("background", "analysis")]
    if len(summary.get("fields", ())) > 1:
        _print_fields(summary["fields"], layout)
    else:
        print_table(["", *measures.values()], rows)
    print()
    rows = []
    for name, (label, product) in _STATISTICS.items():
        views = (_value(summary, f"{name}_{view}") for view in ("estimated", "assumed", "actual"))
        rows.append([label, f"<{product}>", *views])
    print_table(
        [f"variance, {types[0]}" if len(types) > 1 else "variance", "from", "estimated", "assumed", "actual"],
        rows,
        text_columns=2,
    )
    if (summary.get("r_disparity") or 0) > _DISPARATE:
        print_wrapped(
            "The stations' R differ widely, so the largest rule these plain means. Chi-square weighs all alike."
        )
    print()
    rows = [
        [label, _value(summary, key)]
        for key, label in _single_numbers([summary], added).items()
        if summary.get(key) is not None
    ]
    print_table(None, [*rows, ["diverged", _divergence(summary)]])


def _print_fields(fields: Mapping[str, Mapping[str, Any]], layout: "StateLayout | None") -> None:
    header = ["field", "", "RMSE", "spread"]
    rows = []
    for name, own in fields.items():
        for label, stage in (layout[name].label if layout else name, "background"), ("", "analysis"):
            rows.append([label, stage, *(number(own[f"{key}_{stage}"]) for key in ("rmse", "spread"))])
        if own["rmse_smoothed"] is not None:
            rows.append(["", "smoothed", number(own["rmse_smoothed"]), number(own["spread_smoothed"])])
    print_table(header, rows, text_columns=2)


def print_types(entries: Mapping[str, Mapping[str, Any]], title: str, count: str) -> None:
    """Print the table of types, without the columns that no type has."""
    keys = [key for key in _OF_TYPES if any(entry[key] is not None for entry in entries.values())]
    rows = [
        [
            name,
            entry["verdict"],
            f"{entry['count']:,}",
            *(
                with_margin(entry[key], entry["omb_mean_margin"]) if key == "omb_mean" else number(entry[key])
                for key in keys
            ),
        ]
        for name, entry in entries.items()
    ]
    print_table([title, "verdict", count, *(_OF_TYPES[key] for key in keys)], rows, text_columns=2)


def print_diagnoses(diagnoses: Sequence["Diagnosis"]) -> None:
    if len(diagnoses) == 1:
        print_summary(
            diagnoses[0], diagnoses[0].added_quantities, diagnoses[0].layout, list(diagnoses[0].get("types", ()))
        )
        if len(diagnoses[0].get("types", ())) > 1:
            print()
            print_types(diagnoses[0]["types"], "type", "used")
        _print_verification(diagnoses[0])
        print("\nVerdict")
        _print_verdict(diagnoses[0], None)
        return
    names, numbers = [one["file"] for one in diagnoses], [f"#{index + 1}" for index in range(len(diagnoses))]
    across, down = _side_by_side(diagnoses), _row_by_row(diagnoses)
    layouts = [
        (labels, header, rows)
        for labels in (names, numbers)
        for header, rows in (
            (["", *labels], across),
            (["", *_BRIEF.values()], [[label, *row] for label, row in zip(labels, down, strict=True)]),
        )
    ]
    labels, header, rows = next((one for one in layouts if table_width(*one[1:]) <= WIDTH), layouts[-1])
    print_table(header, rows)
    for number_of_file, diagnosis in zip(numbers, diagnoses, strict=True):
        _print_verification(diagnosis)
        print()
        print_wrapped(f"Verdict on {f'{number_of_file}, ' * (labels is numbers)}{diagnosis['file']}", width=WIDTH)
        _print_verdict(diagnosis, WIDTH)


def _print_verification(diagnosis: "Diagnosis") -> None:
    if "verification" in diagnosis:
        print_verification(diagnosis["verification"])


def _print_verdict(diagnosis: "Diagnosis", width: int | None) -> None:
    for finding in diagnosis.findings:
        print_wrapped(finding.text, "  ", width)
    if diagnosis.command:
        print("\n  To try that:")
        print(f"    {diagnosis.command}")


def _row_by_row(diagnoses: Sequence["Diagnosis"]) -> list[list[str]]:
    return [[number(diagnosis[key]) for key in _BRIEF] for diagnosis in diagnoses]


def _side_by_side(diagnoses: Sequence["Diagnosis"]) -> list[list[str]]:
    labels = {"method": "method", "status": "status", "cycles": "cycles"}
    for key, name in (("rmse", "RMSE"), ("spread", "spread"), ("crps", "CRPS")):
        labels |= {f"{key}_{stage}": f"{stage} {name}" for stage in ("background", "analysis")}
    for key, (name, _) in _STATISTICS.items():
        labels |= {f"{key}_{view}": f"{name} {view}" for view in ("estimated", "assumed", "actual")}
    added = [quantity for diagnosis in diagnoses for quantity in diagnosis.added_quantities]
    rows = [
        [label, *(_value(diagnosis, key) for diagnosis in diagnoses)]
        for key, label in (labels | _single_numbers(diagnoses, added)).items()
        if any(diagnosis.get(key) is not None for diagnosis in diagnoses)
    ]
    return [*rows, ["diverged", *map(_divergence, diagnoses)]]
