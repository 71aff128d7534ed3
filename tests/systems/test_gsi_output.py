"""GSI's diag files, alone and in pairs."""

import numpy as np
import pytest
from system_files import assert_means, observations, write_gsi, write_gsi_radiances

import l96run

ROWS = observations(200)
GES, ANL = "diag_conv_t_ges.2024031812.nc4", "diag_conv_t_anl.2024031812.nc4"


def test_a_pair_gives_the_means_over_what_both_used(cli):
    rows = ROWS.assign(sigma=ROWS.sigma.where(ROWS.index % 9 > 0, 1e10))
    later = rows.assign(used=rows.used & (rows.index % 11 > 0), sigma=2 * rows.sigma)
    answer = cli("diagnose", "--join", write_gsi(ANL, later, "oma"), write_gsi(GES, rows), "--json")
    for kind, own in rows[later.used & (rows.sigma < 1e6)].groupby("kind"):
        assert_means(answer.records[0]["types"][str(kind)], own.omb, own.oma, own.sigma**2)
    counts = [int(line.split(": ")[1].split()[0]) for line in answer.err.splitlines() if "left out" in line]
    assert len(counts) == 3
    assert sum(counts) + answer.records[0]["count"] == len(rows)


def test_rows_are_paired_by_what_they_are_and_not_by_their_order():
    later = ROWS[5:].sample(frac=1, random_state=0)
    found = l96run.diagnose([write_gsi(GES, ROWS), write_gsi(ANL, later, "oma")], join=True)
    for kind, own in ROWS[ROWS.used].groupby("kind"):
        assert_means(found["types"][str(kind)], own.omb, own.oma.where(own.index >= 5), own.sigma**2)


def test_a_file_alone_is_what_its_name_says():
    own = ROWS.query("used and kind == 120")
    assert_means(l96run.diagnose(write_gsi(GES, ROWS))["types"]["120"], own.omb, r=own.sigma**2)
    entry = l96run.diagnose(write_gsi(ANL, ROWS, "oma"))["types"]["120"]
    assert (entry["omb_mean"], entry["oma_mean"]) == (None, pytest.approx(own.oma.mean()))


def test_the_files_of_one_time_are_one_cycle_and_winds_are_two_types():
    winds = write_gsi("diag_conv_uv_ges.2024031812.nc4", ROWS.assign(kind=ROWS.kind + 100), variable="uv")
    found, own = l96run.diagnose([write_gsi(GES, ROWS), winds], join=True), ROWS.query("used and kind == 120")
    assert found["cycles"] == 1
    for name, factor in {"120/t": 1, "220/u": 1, "220/v": 2}.items():
        assert_means(found["types"][name], factor * own.omb, r=own.sigma**2)


def test_radiances_go_by_channel_and_monitored_ones_are_apart():
    path = write_gsi_radiances("diag_amsua_n19_ges.2024031812.nc4", ROWS)
    assert any("by='channel'" in note for note in l96run.diagnose(path).notes)
    found = l96run.diagnose(path, by="channel")
    for index, (part, channel) in enumerate([("types", 5), ("types", 7), ("evaluated", 9)]):
        own = ROWS[ROWS.used & (np.arange(len(ROWS)) % 3 == index)]
        assert_means(found[part][f"amsua_n19/{channel}"], own.omb, r=own.sigma**2)


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ((GES, ANL), {"date": 2024031818}, "is of another cycle"),
        ((GES, ANL), {"rows": observations(200, 1)}, "holds other observations"),
        (("first.nc4", "last.nc4"), {}, "put ges in the name"),
    ],
)
def test_files_that_are_no_pair_are_refused(cli, names, options, message):
    write_gsi(names[0], ROWS)
    write_gsi(names[1], **{"rows": ROWS, "departure": "oma"} | options)
    assert message in cli("diagnose", "--join", *names, expect=2).err
