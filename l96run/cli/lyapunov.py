import textwrap

from l96run.cli.flags import Csv, Json, OptionalConfig, Plugin, Quiet, Set
from l96run.cli.progress import progress_bar
from l96run.cli.text import number, print_records, print_table

_LABELS = {
    "largest": "largest exponent",
    "positive": "positive exponents",
    "sum": "sum",
    "doubling_time": "error doubling time",
    "doubling_time_days": "  in days",
    "kaplan_yorke_dimension": "Kaplan-Yorke dimension",
}


def command(
    config: OptionalConfig = None,
    overrides: Set = None,
    plugins: Plugin = None,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Lyapunov spectrum, doubling time and Kaplan-Yorke dimension."""
    from l96run.api.arguments import configured
    from l96run.experiment.lyapunov import lyapunov_spectrum

    with progress_bar("cycles", quiet) as progress:
        spectrum = lyapunov_spectrum(configured(config, overrides or (), plugins), progress)
    if as_json or as_csv:
        rows = [{"index": index, "exponent": value} for index, value in enumerate(spectrum["exponents"], 1)]
        print_records([spectrum] if as_json else rows, as_json)
        return
    print(f"{spectrum['model']}, {spectrum['cycles']} cycles; exponents per time unit\n")
    print(textwrap.fill(" ".join(f"{value:+.3f}" for value in spectrum["exponents"]), 70) + "\n")
    print_table(None, [[label, number(spectrum[key])] for key, label in _LABELS.items() if spectrum[key] is not None])
