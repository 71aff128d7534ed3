"""Print what `diagnose --verify` tried, and what each change gained."""

import textwrap
from typing import Any

from l96run.cli.text import counted, number, print_table, print_wrapped
from l96run.config.yaml_writer import one_line
from l96run.runtime.errors import printable

_CHANGE_WIDTH = 43
"""The width of the column of changes: what the other columns leave of 80 characters."""
_LONGEST_VALUE = 18


def print_verification(record: dict[str, Any]) -> None:
    print()
    if record["skipped"]:
        print_wrapped(f"Nothing was tried: {record['skipped']}.")
        return
    print(f"Tried, in {record['trials']} runs")
    rows = [line for index, one in enumerate(record["tried"]) for line in _lines(str(index), _label(one), one)]
    if record["suggested"]:
        rows += _lines("", "all that is suggested", record["suggested"])
    print_table(["row", "change", "on", "OMF²", "gain", ""], rows, text_columns=2)
    words = "A gain is its fall from the row that a trial is based on, with the 95% confidence interval."
    print_wrapped(f"{score_text(record['lead'])} OMF² is its mean square. {words}", "  ", 80)


def score_text(lead: int) -> str:
    return f"OMF is the observation minus a forecast of {lead} cycle{'s' * (lead > 1)}."


def setting_text(key: str, value: Any) -> str:
    """A setting as short text. A list by station becomes its range, and many withheld stations their number."""
    if value is None or isinstance(value, float):
        return "none" if value is None else f"{value:g}"
    text = one_line(value)
    if key == "observations.withhold" and len(text) > _LONGEST_VALUE:
        return counted(len({one if isinstance(one, int) else one["station"] for one in value}), "station")
    if key != "observations.withhold" and isinstance(value, list) and all(type(one) in (int, float) for one in value):
        return f"{min(value):g} to {max(value):g}"
    return text


def _label(tried: dict[str, Any]) -> str:
    shown = {key: value for key, value in tried["settings"].items() if not key.startswith("nature.")}
    words = ", ".join(f"{key}: {setting_text(key, value)}" for key, value in shown.items()) or "as given"
    outcome = "overflowed" if tried["omf_square"] is None else "diverged" * tried["diverged"]
    outcome = "suggested" if tried["is_suggested"] else outcome
    return printable(words) + f" ({outcome})" * bool(outcome)


def _lines(row: str, label: str, tried: dict[str, Any]) -> list[list[str]]:
    gain = margin = ""
    if tried["gain"] is not None and tried["gain"] < -1:  # OMF² more than doubled, and the digits would not fit.
        gain = "<-100%"
    elif tried["gain"] is not None:
        gain = f"{tried['gain']:+.1%}"
        if tried["gain_margin"]:
            margin = f"±{tried['gain_margin']:.{0 if tried['gain_margin'] > 0.99 else 1}%}"
    based_on = "" if tried["made_to"] is None else str(tried["made_to"])
    first, *rest = textwrap.wrap(label, _CHANGE_WIDTH, subsequent_indent="  ")
    return [
        [row, first, based_on, number(tried["omf_square"]), gain, margin],
        *(["", line, *[""] * 4] for line in rest),
    ]
