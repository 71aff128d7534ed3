import contextlib
import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from l96run.cli.failures import Skipping
from l96run.cli.flags import BurnIn, Csv, Force, Json, Plugin, Quiet
from l96run.cli.progress import progress_bar
from l96run.cli.ranking import RankBy, print_ranking
from l96run.cli.summaries import print_diagnoses
from l96run.cli.sweep import Jobs, Scheduler
from l96run.cli.systems import By, Columns, DayFirst, Join, Keep, print_by_type
from l96run.cli.text import print_records
from l96run.runtime.errors import InputError, L96Error

if TYPE_CHECKING:
    from l96run.review.diagnosis import Diagnosis
    from l96run.storage.reader import StoredFile


def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="Results, sweeps, or another system's innovations. With none: the newest in results/.",
        ),
    ] = None,
    burn_in: BurnIn = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Save one result's matrices and series, as HDF5."),
    ] = None,
    rank_by: RankBy = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Run the experiment again for each candidate; suggest only what helped.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    plugins: Plugin = None,
    by: By = None,
    join: Join = False,
    columns: Columns = None,
    keep: Keep = None,
    day_first: DayFirst = None,
    force: Force = False,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Skill, innovation statistics and a verdict."""
    from l96run.batch.ranking import ranked_rows
    from l96run.inputs.layouts.innovations.choices import Choices
    from l96run.review.outside import OtherSystem, open_any, require_ours, sources_of
    from l96run.review.systems import DiagnosisByType, diagnose_any
    from l96run.storage.diagnosis_file import save_diagnosis
    from l96run.storage.sweep_file import StoredSweep

    choices, files = Choices.of(by, join, columns, keep, day_first), files or [_newest_result()]
    sources = sources_of(files, choices)
    if output is not None and (len(sources) > 1 or output.resolve() in map(Path.resolve, files)):
        raise InputError("-o saves the statistics of one result to a new file; give one result, and another name")
    for flag, value in {"--jobs": jobs, "--scheduler": scheduler, "--plugin": plugins or None}.items():
        if value is not None and not verify:
            raise InputError(f"{flag} is only for --verify; add that, or remove it")
    diagnoses, others, sweeps = [], [], []

    def read(source: Path | list[Path]) -> list[dict[str, Any]]:
        stored = open_any(source, choices)
        is_plain = burn_in is None and output is None and not verify
        if not isinstance(stored, OtherSystem) and stored.kind == "sweep" and is_plain:
            sweeps.append(StoredSweep(stored))
            return ranked_rows(sweeps[-1], rank_by) if as_json or as_csv else []
        diagnosis = diagnose_any(stored, burn_in)
        label = diagnosis.label if isinstance(diagnosis, DiagnosisByType) else stored.path
        for note in diagnosis.notes:
            logging.getLogger("l96run").info(f"{label}: {note}")
        if verify:
            diagnosis = _verified(require_ours(stored, "--verify"), diagnosis, jobs, scheduler, plugins, quiet)
        if output is not None:
            save_diagnosis(output, stored.header, diagnosis["burn_in"], diagnosis.arrays, force)
        if isinstance(diagnosis, DiagnosisByType) and not (diagnosis.is_one_series and len(sources) > 1):
            others.append(diagnosis)
        else:
            diagnoses.append(diagnosis)
        return [{key: value for key, value in diagnosis.items() if as_json or key != "verification"}]

    skipping = Skipping()
    records = [record for some in skipping.each(sources, read) for record in some]
    if rank_by is not None and (diagnoses or others) and not sweeps:
        raise InputError("--rank-by orders the settings of a sweep, and no file is one; leave it out")
    if as_json or as_csv:
        print_records(records, as_json)
    else:
        parts = [partial(print_diagnoses, diagnoses)] if diagnoses else []
        parts += [partial(print_by_type, other) for other in others]
        for index, part in enumerate([*parts, *(partial(print_ranking, sweep, rank_by) for sweep in sweeps)]):
            print(end="\n" if index else "")
            part()
    skipping.finish()


def _verified(
    stored: "StoredFile",
    diagnosis: "Diagnosis",
    jobs: int | None,
    scheduler: str | None,
    plugins: list[Path] | None,
    quiet: bool,
) -> "Diagnosis":
    from l96run.extension.plugins import load
    from l96run.tuning.verification import verified

    load(plugins)
    with progress_bar("trials", quiet) as progress:
        return verified(stored, diagnosis, jobs=jobs, scheduler=scheduler, progress=progress)


def _newest_result() -> Path:
    from l96run.api.functions import load
    from l96run.planning.naming import RESULTS
    from l96run.review.staleness import config_changes
    from l96run.storage.reader import StoredFile

    candidates = [path for path in RESULTS.glob("*.h5") if path.is_file()]
    for path in sorted(candidates, key=lambda path: path.stat().st_mtime_ns, reverse=True):
        with contextlib.suppress(L96Error):
            if load(path).kind not in ("assimilation", "sweep"):
                continue
            if warning := config_changes(StoredFile(path)):
                logging.getLogger("l96run").warning(warning)
        return path  # If the newest is unreadable, say so; an older one would pass for it.
    raise InputError(f"there is no result in {RESULTS}/; make one with `l96run assimilate CONFIG`, or name a file")
