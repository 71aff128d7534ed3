"""Other systems' innovations get the statistics and the verdict that our own would."""

import functools

import numpy as np
import pandas
import pytest
import xarray
from support import BASE

import l96run
from l96run.inputs.formats.obs_seq import obs_seq_text

KEYS = ("r_estimated", "hbh_estimated", "hah_estimated", "omb_mean", "omb_autocorrelation", "cycles", "burn_in")


@functools.cache
def experiment():
    observations = {"missing_fraction": 0.05, "error_variance": [1] * 5 + [9] + [1] * 34}
    config = BASE | {"cycles": 200, "observations": observations | {"assumed": {"error_variance": 1}}}
    result = l96run.assimilate(config, output="ours.h5")
    names = ("omb", "oma", "observation", "background", "analysis", "truth", "r", "hbh", "hah")
    arrays = {name: (("time", "station"), result[name]) for name in names}
    return xarray.Dataset(arrays, {"time": result.time, "station": result.station}), l96run.diagnose(result)


def table():
    return experiment()[0].to_dataframe().dropna().reset_index()


def assert_as_ours(record, *keys):
    ours = experiment()[1]
    assert [record[key] for key in (*KEYS, *keys)] == pytest.approx([ours[key] for key in (*KEYS, *keys)], rel=1e-9)
    assert record["verdict"].startswith("noisy_station")
    assert record["suggested"] == {}


WRITERS = {
    "long.csv": lambda path: table().sample(frac=1, random_state=0).to_csv(path),
    "states.txt": lambda path: table().drop(columns=["omb", "oma"]).to_csv(path, sep=" ", index=False),
    "spread.csv": lambda path: (
        table().eval("Prior_Spread = sqrt(hbh)\nsigma = sqrt(r)").drop(columns=["hbh", "r"]).to_csv(path, sep=";")
    ),
    "grid.nc": lambda path: experiment()[0].to_netcdf(path),
    "turned.nc": lambda path: experiment()[0].assign(r=1.0).transpose().to_netcdf(path, format="NETCDF3_CLASSIC"),
    "long.nc": lambda path: table().to_xarray().to_netcdf(path),
    "arrays.npz": lambda path: np.savez(path, **{name: item.values for name, item in experiment()[0].items()}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_layout_gives_our_own_statistics(cli, name):
    WRITERS[name](name)
    (record,) = cli("diagnose", name, "--json").records
    assert_as_ours(record, "r_assumed", "hbh_assumed", "consistency_ratio", "hbh_actual")
    assert "station 5 " in record["advice"]


def test_innovations_alone_are_enough(cli):
    bare = table()[["time", "station", "omb", "oma"]]
    bare.assign(station=[f"buoy-{site:g}" for site in bare.station], depth=3).to_csv("bare.csv", index=False)
    answer = cli("diagnose", "bare.csv", "--json", "-o", "saved.h5")
    assert_as_ours(answer.records[0])
    assert "station buoy-5 " in answer.records[0]["advice"]
    assert "not used: 'depth'" in answer.err
    assert "another system" in cli("impact", "bare.csv", expect=2).err
    bare.query("station != 5").to_csv("quiet.csv")
    assert "without the assumed R" in cli("diagnose", "quiet.csv").out


def test_a_diverged_filter_shows_in_its_innovations_alone(run, cli):
    result = run(method={"name": "etkf", "members": 5}, inflation=1.05, cycles=200)
    np.savez("lost.npz", omb=result.omb, oma=result.oma)
    assert cli("diagnose", "lost.npz", "--json").records[0]["verdict"] == "diverged"


def test_of_darts_observations_only_the_assimilated_count(cli):
    rows = table()
    rows = pandas.concat([rows.assign(qc=0.0), rows[:300].assign(qc=7.0, observation=50.0)]).sort_values("time")
    copies = {
        "observations": rows.observation,
        "prior ensemble mean": rows.background,
        "posterior ensemble mean": rows.analysis,
        "prior ensemble spread": rows.hbh**0.5,
        "truth": rows.truth,
        "flags": rows.qc,
    }
    seconds, sites, copies = (
        (rows.time * 72000).round().values,
        rows.station.values,
        {k: v.values for k, v in copies.items()},
    )
    text = "".join(obs_seq_text(seconds, sites, 40, copies, rows.r.values))
    with open("obs_seq.final", "w") as file:
        file.write(
            text.replace("num_copies: 6  num_qc: 1", "num_copies: 5  num_qc: 2").replace(
                "flags", "DART quality control"
            )
        )
    answer = cli("diagnose", "obs_seq.final", "--json")
    assert_as_ours(answer.records[0], "consistency_ratio", "r_actual")
    assert "location 0.125 " in answer.records[0]["advice"]
    assert "300 observations are left out: outlier" in answer.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,station,value\n1,0,2\n", "needs omb, or observation and background"),
        ("time,station,omb,oma\n1,0,2,1\n1,0,2,1\n", "line 3: repeats line 2"),
        ("time,station,omb,oma\n1,0,2,-1\n2,0,3,-2\n", "opposite signs"),
        ("time,station,omb,oma\n1,0,2,1\n2,0,x,2\n", "line 3"),
        ("time,station,omb,oma,r,std\n1,0,2,1,4,2\n2,0,3,1,4,4\n", "line 3: 'std' is 4, but the root of 'r' is 2"),
        ("time,station,omb,oma,amb\n1,0,2.5,1.1,1.4\n2,0,3.5,1.1,-2.4\n", "line 3: 'amb' is -2.4, but 'omb' less"),
        ("omb,y,background\n0.25,280.1,280.35\n-1.5,281.75,280.25\n", "line 2: 'omb' is 0.25, but 'y' less"),
        ("time,station,omb,oma,qc\n1,0,2,1,1\n", "not assimilated, by 'qc'. --keep COLUMN=VALUE"),
        ("time,station,omb,omb\n1,0,2,1\n", "'omb' occurs twice"),
        ("time,station,omb,oma\n1,0,,\n", "no observation to diagnose; 1 observation is left out: no OMB"),
    ],
    ids=range(10),
)
def test_a_table_that_cannot_be_used_says_why(cli, text, message):
    with open("bad.csv", "w") as file:
        file.write(text)
    assert message in cli("diagnose", "bad.csv", expect=2).err
