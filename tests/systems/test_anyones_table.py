"""Tables with the usual names or with others, from a file or from Python."""

import csv
import functools
import io

import numpy as np
import pandas
import pytest
import xarray
from made_up import filtered
from system_files import assert_means

import l96run

TABLE = filtered(cycles=150, stations=4)
KEYS = ("cycles", "omb_mean", "r_estimated", "r_assumed", "omb_autocorrelation", "verdict")
WHEN = pandas.Timestamp("2021-05-01") + pandas.to_timedelta(6 * TABLE.time, "h")


@functools.cache
def plain():
    found = l96run.diagnose(TABLE)
    assert found["verdict"] == "consistent"
    return pytest.approx([found[key] for key in KEYS])


def with_gross_errors(**flags):
    gross = TABLE[::10].assign(omb=50.0, **{name: bad for name, (_, bad) in flags.items()})
    return pandas.concat([TABLE.assign(**{name: good for name, (good, _) in flags.items()}), gross])


SPELLINGS = {
    "mixed names": (TABLE.assign(station=TABLE.station.map({0: "70001", 1: "KXYZ", 2: "01001", 3: "1001"})), ()),
    "date and hour": (TABLE.assign(date=WHEN.dt.strftime("%Y%m%d"), time=WHEN.dt.hour), ()),
    "date and hhmmss": (TABLE.assign(date=WHEN.dt.strftime("%Y%m%d"), time=10000 * WHEN.dt.hour), ()),
    "date and clock": (TABLE.assign(date=WHEN.dt.date, time=WHEN.dt.strftime("%H:%M")), ()),
    "use flag": (with_gross_errors(use_flag=(1, -1)), ()),
    "keep": (with_gross_errors(qc=(1, 0)), ("--keep", "qc=1,2")),
    "keep words": (with_gross_errors(state=("active", "rejected")), ("--keep", "state=active")),
    "no R": (with_gross_errors(r=(1, np.nan)), ()),
    "no weight": (with_gross_errors(r=(1, 1e20)), ()),
    "columns": (TABLE.rename(columns={"omb": "d", "r": "s"}), ("--columns", "omb=d", "--columns", "std=s")),
    "yaml": (TABLE.rename(columns={"omb": "d", "station": "buoy"}), ("--columns", "{omb: d, site: buoy}")),
    "wrong sign left out": (
        TABLE.assign(y=3 + TABLE.omb, background=3, omb=-TABLE.omb),
        ("--columns", "omb="),
    ),
    "names by chance": (TABLE.assign(lat="45N", level="surface", date="Monday", obs_error=TABLE.oma), ()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_diagnosis(cli, spelling):
    table, flags = SPELLINGS[spelling]
    table.to_csv("table.csv", index=False)
    answer = cli("diagnose", "table.csv", "--json", *flags)
    assert [answer.records[0][key] for key in KEYS] == plain()
    assert ("60 observations are left out" in answer.err) == (len(table) > len(TABLE))


def test_python_gives_a_dict_or_a_dataset_and_errors_name_its_arguments():
    dataset = TABLE.set_index(["time", "station"]).to_xarray()
    for data in (dataset, dataset.transpose(), {name: dataset[name].values for name in dataset}, TABLE.to_dict("list")):
        found = l96run.diagnose(data)
        assert [found[key] for key in KEYS] == plain()
    for data, options, message in (
        ({"d": [1.0, 2.0]}, {}, "columns='omb=NAME'"),
        (TABLE, {"by": "height"}, "for 'by'"),
        (TABLE, {"keep": {"station": 99}}, "not listed by keep"),
        (TABLE, {"columns": {"departure": "omb"}}, "columns: unknown key"),
        (TABLE, {"jobs": 2}, "verify=True"),
        (TABLE, {"verify": True}, "another system"),
        ([TABLE, TABLE], {}, "join=True"),
        (5, {}, "the data"),
    ):
        with pytest.raises(l96run.InputError, match=message) as caught:
            l96run.diagnose(data, **options)
        assert "--" not in str(caught.value)


def test_types_whose_faults_cancel_are_judged_apart(cli):
    parts = {"temp": filtered(300, 8, r=1.6, seed=1), "wind": filtered(300, 8, r=0.55, seed=2)}
    pandas.concat(part.assign(type=name) for name, part in parts.items()).to_csv("two.csv", index=False)
    (record,) = cli("diagnose", "two.csv", "--json", "-o", "saved.h5").records
    assert [entry["verdict"] for entry in record["types"].values()] == ["r_too_small", "r_too_large"]
    assert (record["verdict"], record["r_suggested"]) == ("r_too_small,r_too_large", None)
    with xarray.open_dataset("saved.h5") as saved:
        for name, part in parts.items():
            assert_means(record["types"][name], part.omb, part.oma, part.r, part.hbh)
            assert saved.omb_mean_by_type.sel(type=name) == pytest.approx(part.omb.mean())
    header, row = csv.reader(io.StringIO(cli("diagnose", "two.csv", "--csv").out))
    assert header.index("suggested") < header.index("types")
    assert row[header.index("verdict")] == record["verdict"]


def test_the_whole_is_consistent_only_if_every_type_is():
    found = l96run.diagnose(pandas.concat([TABLE.assign(type="a"), TABLE[:8].assign(type="b")]))
    assert [one["verdict"] for one in (*found["types"].values(), found)] == ["consistent", *["inconclusive"] * 2]


def test_background_departures_alone_give_what_needs_no_analysis():
    entry = l96run.diagnose(TABLE.drop(columns="oma"))["types"]["all"]
    assert_means(entry, TABLE.omb, r=TABLE.r, hbh=TABLE.hbh)
    lagged = (TABLE.omb * TABLE.omb.shift(4)).mean() - TABLE.omb.mean() ** 2
    assert entry["omb_autocorrelation"] == pytest.approx(lagged / TABLE.omb.var(ddof=0))
    assert entry["verdict"] == "inconclusive"
    assert "without OMA nothing tests" in entry["advice"]


def test_the_flags_for_other_systems_are_refused_for_our_results(run, cli):
    path = run(cycles=3, method={"name": "3dvar"}).path
    assert "--by is only for another system" in cli("diagnose", path, "--by", "channel", expect=2).err
