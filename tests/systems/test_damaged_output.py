"""Whatever is done to a file, it is diagnosed, or refused with a message. FUZZ sets the number of tries."""

import contextlib
import json
import os
import re
from pathlib import Path

import dart_files
import numpy as np
import pytest
from system_files import observations, odb_table, write_gsi, write_ioda

import l96run

TRIES = int(os.environ.get("FUZZ", 25))
WORDS = (
    b"",
    b"nan",
    b"inf",
    b"-1e308",
    b"1e-320",
    b"0",
    b"-1",
    b"9" * 30,
    b"OBS",
    b"kind",
    b"mw",
    b"\xff",
    b"\n",
    b"9*",
)
EXTREMES = (np.nan, np.inf, -3e38, 1e-40, 0, -1, 1e9)


def diagnose(source, **options):
    with contextlib.suppress(l96run.InputError):
        found = l96run.diagnose(source, **options)
        json.dumps(dict(found), allow_nan=False)
        assert found["count"] == sum(entry["count"] for entry in found["types"].values()) <= found["in_file"]


def damaged(content, rng):
    start = rng.integers(len(content))
    end = start + rng.choice([1, 4, 40])
    words = list(re.finditer(rb"[^\s,]+", content))
    word = words[rng.integers(len(words))]
    return (
        content[:start],
        content[:start] + content[end:],
        content[:end] + content[start:],
        content[:start] + rng.bytes(end - start) + content[end:],
        *[content[: word.start()] + WORDS[rng.integers(len(WORDS))] + content[word.end() :]] * 3,
    )[rng.integers(7)]


WRITERS = {
    "text": lambda path: dart_files.write(path, dart_files.observations(8)),
    "ring": lambda path: dart_files.write(path, dart_files.observations(8), "loc1d"),
    "binary": lambda path: dart_files.write(path, dart_files.observations(8), binary="<d"),
    "odb": lambda path: odb_table(observations(8)).to_csv(path, index=False),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", WRITERS)
def test_damaged_bytes(form):
    path, rng = Path("file"), np.random.default_rng(0)
    WRITERS[form](path)
    content = path.read_bytes()
    for number in range(TRIES):
        path.write_bytes(damaged(content, rng))
        diagnose(path, by=[None, "pressure", "latitude"][number % 3])


def as_ioda(rows):
    groups = {"ombg/t": rows.omb, "oman/t": rows.oma, "ObsError/t": rows.sigma, "ObsValue/t": rows.value}
    return write_ioda("out.nc4", rows.assign(hours=0), groups)


SOURCES = {
    "gsi": lambda rows: [write_gsi("ges.nc4", rows), write_gsi("anl.nc4", rows[::-1], "oma")],
    "ioda": lambda rows: [as_ioda(rows)],
    "table": lambda rows: [rows, rows[::2]],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("system", SOURCES)
def test_extreme_values(system):
    rng = np.random.default_rng(0)
    for number in range(TRIES // 6):
        rows = observations(rng.choice([1, 2, 200]), number)
        for name in rng.choice(rows.columns[:8], 3):
            rows.loc[rng.random(len(rows)) < rng.choice([0.1, 1]), name] = rng.choice(EXTREMES)
        with np.errstate(all="ignore"):
            files = SOURCES[system](rows)
        diagnose(files, join=True, by=[None, "pressure", "latitude"][number % 3])
