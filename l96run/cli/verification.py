"""Print what `diagnose --verify` tried, and what each change gained."""

from typing import Any

from l96run.cli.text import number, print_table, print_wrapped
from l96run.config.yaml_writer import one_line


def print_verification(record: dict[str, Any]) -> None:
    print()
    if record["skipped"]:
        print_wrapped(f"Nothing was tried: {record['skipped']}.")
        return
    print(f"Tried, in {record['trials']} runs")
    rows = [_row(f"{index:4}  {_label(one['settings'])}", one) for index, one in enumerate(record["tried"])]
    if record["suggested"]:
        rows.append(_row("      all that is suggested", record["suggested"] | {"is_suggested": False}))
    print_table([" row  change", "", "made to row", "mean OMF²", "gain", ""], rows, text_columns=2)
    print_wrapped(f"{score_text(record['lead'])} A gain is the fall in OMF², with its 95% confidence interval.", "  ")


def score_text(lead: int) -> str:
    return f"OMF is the observation minus a forecast of {lead} cycle{'s' * (lead > 1)}."


def setting_text(key: str, value: Any) -> str:
    """A value for each station is shortened to its range."""
    if isinstance(value, list) and key != "observations.withhold" and all(type(one) in (int, float) for one in value):
        return f"{min(value):g} to {max(value):g}"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else one_line(value)


def _label(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key}: {setting_text(key, value)}" for key, value in settings.items()) or "as given"


def _row(label: str, tried: dict[str, Any]) -> list[str]:
    outcome = "overflowed" if tried["omf_square"] is None else "diverged" * tried["diverged"]
    gain = "" if tried["gain"] is None else f"{tried['gain']:+.1%}"
    margin = f"± {tried['gain_margin']:.1%}" if tried["gain_margin"] else ""
    made_to = "" if tried["made_to"] is None else str(tried["made_to"])
    return [
        label,
        "suggested" if tried["is_suggested"] else outcome,
        made_to,
        number(tried["omf_square"]),
        gain,
        margin,
    ]
