"""Many files as one series."""

import tracemalloc

import dart_files
import numpy as np
import pandas
import pytest
from made_up import filtered
from system_files import assert_means, observations, write_gsi

import l96run


def test_a_file_for_each_cycle_is_the_same_as_one_table():
    table = filtered(cycles=40, stations=6).sample(frac=0.9, random_state=0)
    table["station"] = table.station.map("buoy {}".format)
    joined = l96run.diagnose([cycle for _, cycle in table.groupby("time", sort=False)], join=True)
    whole = l96run.diagnose(table)
    assert joined["types"]["all"] == pytest.approx(whole["types"]["all"])
    assert (joined["cycles"], joined["r_estimated"]) == (40, pytest.approx(whole["r_estimated"]))


def test_pairs_of_several_cycles_with_other_stations_in_each():
    cycles, names = {2024031800 + 6 * k: observations(60 + k, k) for k in range(3)}, []
    for date, rows in cycles.items():
        for loop, departure in (("ges", "omb"), ("anl", "oma")):
            names.append(write_gsi(f"diag_conv_t_{loop}.{date}.nc4", rows, departure, date))
    found = l96run.diagnose(sorted(names), join=True)
    assert found["cycles"] == 3
    for kind, own in pandas.concat(cycles.values()).query("used").groupby("kind"):
        assert_means(found["types"][str(kind)], own.omb, own.oma, own.sigma**2)


def test_a_series_shows_errors_that_persist():
    rng = np.random.default_rng(0)
    lasting = rng.normal(size=200)

    def cycle(time):
        stations = rng.permutation(200)[:150]
        return {"time": time, "station": stations, "omb": lasting[stations] + rng.normal(size=150), "r": 1, "hbh": 1}

    found = l96run.diagnose(map(cycle, range(12)), join=True)
    assert found["verdict"] == "persistent_errors"
    assert found["types"]["all"]["omb_autocorrelation"] == pytest.approx(0.5, abs=0.1)
    assert "Only a series" in l96run.diagnose(cycle(0))["advice"]


def test_memory_does_not_grow_with_the_number_of_files(monkeypatch):
    monkeypatch.setattr("l96run.inputs.layouts.innovations.series.PIECE_ROWS", 1000)
    monkeypatch.setattr("l96run.inputs.layouts.innovations.spool._BYTES_IN_MEMORY", 1)
    rng, peaks = np.random.default_rng(0), []
    for time in range(9):
        np.savez(f"{time}.npz", time=time, **{name: rng.random(10_000) for name in ("omb", "oma", "lon", "lat")})
    for count in (3, 9):
        tracemalloc.start()
        l96run.diagnose([f"{time}.npz" for time in range(count)], join=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 8 * 10_000


def test_files_of_two_systems_are_not_joined(cli):
    names = dart_files.write("obs_seq.final", dart_files.observations(20)), write_gsi("ges.nc4", observations(20))
    assert "not from the same system" in cli("diagnose", "--join", *names, expect=2).err
