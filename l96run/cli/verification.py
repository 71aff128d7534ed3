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
    rows = [_row(_label(one["settings"]), one) for one in record["tried"]]
    if record["suggested"]:
        rows.append(_row("all that is suggested", record["suggested"] | {"is_suggested": False}))
    print_table(["  change", "", "mean OMF²", "gain"], rows, text_columns=2)
    print_wrapped(
        f"{score_text(record['lead'])} Each gain is over the same run without the change, which may hold changes "
        "from earlier rows, and has its 95% confidence interval.",
        "  ",
    )


def score_text(lead: int) -> str:
    return f"OMF is the observation minus a forecast of {lead} cycle{'s' * (lead > 1)}."


def setting_text(key: str, value: Any) -> str:
    """A value for each station is shortened to its range."""
    if isinstance(value, list) and key != "observations.withhold" and all(type(one) in (int, float) for one in value):
        return f"{min(value):g} to {max(value):g}"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else one_line(value)


def _label(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key}: {setting_text(key, value)}" for key, value in settings.items())


def _row(label: str, tried: dict[str, Any]) -> list[str]:
    outcome = "suggested" if tried["is_suggested"] else "diverged" if tried["diverged"] else ""
    if tried["omf_square"] is None:
        return [f"  {label}", "overflowed", "-", "-"]
    gain = "no overflow" if tried["gain"] is None else f"{tried['gain']:+.3g}"
    if tried["gain"] is not None and tried["gain_margin"] is not None:
        gain += f" ± {tried['gain_margin']:.2g}"
    return [f"  {label}", outcome, number(tried["omf_square"]), gain]
