import contextlib
import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from l96run.cli.failures import Skipping
from l96run.cli.flags import BurnIn, Csv, Force, Json, Quiet
from l96run.cli.ranking import RankBy, print_ranking
from l96run.cli.summaries import print_diagnoses
from l96run.cli.text import print_records
from l96run.runtime.errors import InputError, L96Error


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
    force: Force = False,
    as_json: Json = False,
    as_csv: Csv = False,
    quiet: Quiet = False,
) -> None:
    """Skill, innovation statistics and a verdict."""
    from l96run.batch.ranking import ranked_rows
    from l96run.review.diagnosis import diagnose_file
    from l96run.review.outside import open_any
    from l96run.storage.diagnosis_file import save_diagnosis
    from l96run.storage.sweep_file import StoredSweep

    files = files or [_newest_result()]
    if output is not None and (len(files) > 1 or output.resolve() == files[0].resolve()):
        raise InputError("-o saves the statistics of one result to a new file; give one result, and another name")
    diagnoses, sweeps = [], []

    def read(path: Path) -> list[dict[str, Any]]:
        stored = open_any(path)
        if stored.kind == "sweep" and burn_in is None and output is None:
            sweeps.append(StoredSweep(stored))
            return ranked_rows(sweeps[-1], rank_by) if as_json or as_csv else []
        diagnosis = diagnose_file(stored, burn_in)
        for note in diagnosis.notes:
            logging.getLogger("l96run").info(f"{path}: {note}")
        if output is not None:
            save_diagnosis(output, stored.header, diagnosis["burn_in"], diagnosis.arrays, force)
        diagnoses.append(diagnosis)
        return [diagnosis.summary]

    skipping = Skipping()
    records = [record for some in skipping.each(files, read) for record in some]
    if rank_by is not None and diagnoses and not sweeps:
        raise InputError("--rank-by orders the settings of a sweep, and no file is one; leave it out")
    if as_json or as_csv:
        print_records(records, as_json)
    else:
        if diagnoses:
            print_diagnoses(diagnoses)
        for index, sweep in enumerate(sweeps):
            print(end="\n" if index or diagnoses else "")
            print_ranking(sweep, rank_by)
    skipping.finish()


def _newest_result() -> Path:
    from l96run.api.functions import load
    from l96run.planning.naming import RESULTS

    candidates = [path for path in RESULTS.glob("*.h5") if path.is_file()]
    for path in sorted(candidates, key=lambda path: path.stat().st_mtime_ns, reverse=True):
        with contextlib.suppress(L96Error):
            if load(path).kind not in ("assimilation", "sweep"):
                continue
        return path  # If the newest is unreadable, say so; an older one would pass for it.
    raise InputError(f"there is no result in {RESULTS}/; make one with `l96run assimilate CONFIG`, or name a file")
