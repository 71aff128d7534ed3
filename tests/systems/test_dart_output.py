"""DART's obs_seq.final, with each kind of location, as text and binary."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from dart_files import COPIES, LOCATIONS, TYPES, observations, write
from system_files import assert_means

import l96run

ROWS = observations(80)
FORMS = [None, "<d", ">d", "<f"]


def assert_types(found, rows, codes, has_analysis=True):
    assert sorted(found) == sorted(TYPES.values())
    for kind, name in TYPES.items():
        own = {key: values[(rows["kind"] == kind) & np.isin(rows["qc"], codes)] for key, values in rows.items()}
        oma = np.where(own["qc"] == 2, np.nan, own["observation"] - own[COPIES[1]]) if has_analysis else None
        assert_means(found[name], own["observation"] - own[COPIES[0]], oma, own["r"], own[COPIES[2]] ** 2)


@pytest.mark.parametrize(("tag", "binary"), [(tag, FORMS[k % 3 + 1]) for k, tag in enumerate(LOCATIONS)])
def test_each_location_gives_the_means_of_each_type(tag, binary):
    rows = ROWS | {"seconds": 0 * ROWS["seconds"]}
    for form in (None, binary):
        assert_types(l96run.diagnose(write("obs_seq.final", rows, tag, form))["types"], rows, (0, 2))


def test_what_was_only_evaluated_is_apart_and_every_other_row_is_counted(cli):
    rows = observations(300)
    answer = cli("diagnose", write("obs_seq.final", rows), "--json")
    (record,) = answer.records
    assert_types(record["evaluated"], rows, (1,), has_analysis=False)
    assert (record["cycles"], record["in_file"], record["count"]) == (1, 300, np.isin(rows["qc"], (0, 2)).sum())
    assert f"{np.sum(rows['qc'] == 4)} observations are left out: failed forward operator" in answer.err
    assert f"{np.sum(rows['qc'] == 7)} observations are left out: outlier" in answer.err
    assert f"{np.sum(rows['qc'] == 2)} observations have no OMA" in answer.err
    assert_types(l96run.diagnose("obs_seq.final", keep={"dart_qc": [0, 7]})["types"], rows, (0, 7))


def test_a_file_without_posteriors_gives_what_needs_no_analysis():
    priors = {key: values for key, values in ROWS.items() if "posterior" not in key}
    assert_types(l96run.diagnose(write("obs_seq.final", priors))["types"], priors, (0, 2), has_analysis=False)


@pytest.mark.parametrize("binary", FORMS[:2])
def test_radiances_split_by_channel(binary):
    found = l96run.diagnose(write("obs_seq.final", ROWS, binary=binary), by="channel")["types"]
    assert sorted(found) == ["AMSUA_TB/7", "GPSRO_REFRACTIVITY/none", "RADIOSONDE_TEMPERATURE/none", "SEVIRI_TB/6"]


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.replace(b"279.5\n279.5", b"2*2.795D+02"),
        lambda text: text.replace(b"obs_type_", b"obs_kind_"),
        gzip.compress,
    ],
    ids=["crlf", "free format", "old header", "gzip"],
)
def test_other_spellings_read_the_same(rewrite):
    path = Path(write("obs_seq.final", ROWS))
    path.write_bytes(rewrite(path.read_bytes()))
    assert_types(l96run.diagnose(path)["types"], ROWS, (0, 2))


def test_records_may_straddle_the_pieces_that_are_read(monkeypatch):
    for module, binary in (("text", None), ("binary", "<d")):
        monkeypatch.setattr(f"l96run.inputs.formats.obs_seq_{module}.CHUNK", 97)
        assert_types(l96run.diagnose(write("obs_seq.final", ROWS, binary=binary))["types"], ROWS, (0, 2))


def test_an_input_of_the_filter_is_refused(cli):
    write("obs_seq.out", {key: values for key, values in ROWS.items() if key not in COPIES})
    assert "give the obs_seq.final" in cli("diagnose", "obs_seq.out", expect=2).err
