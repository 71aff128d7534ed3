"""What a user's observations, truth and start mean, and what is said where that is in doubt."""

import os
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import l96run

N = 8
ETKF = {"model": {"size": N}, "method": {"name": "etkf", "members": 12}, "inflation": 1.1}


@pytest.fixture
def nature():
    return l96run.nature({"model": {"size": N}, "cycles": 60}, output="nature.h5")


def table(y, header="cycle,site,value", extra="", first=1):
    rows = (f"{k + first},{j},{value!r}{extra}" for k, row in enumerate(y.tolist()) for j, value in enumerate(row))
    Path("o.csv").write_text("\n".join([header, *rows, ""]))
    return "o.csv"


def warnings(cli, **blocks):
    return cli("check", ETKF | blocks).err


def npy(name, array):
    np.save(name, array)
    return f"{name}.npy"


@pytest.mark.parametrize("fill", [-999, -9999, -888888, 9.96921e36, 1e20, 99999])
def test_a_customary_fill_value_is_a_missing_report(run, nature, caplog, fill):
    y = nature.observation
    y[5, 3] = np.nan
    absent = run(**ETKF, observations={"file": y})
    y[5, 3] = fill
    np.testing.assert_array_equal(run(**ETKF, observations={"file": table(y)}).analysis, absent.analysis)
    assert "o.csv, line 45:" in caplog.text


def test_a_customary_fill_value_within_the_data_is_data(run):
    y = np.linspace(-1500, 1500, 40)[:, None]
    y[7] = -999
    result = run(model={"name": "linear", "size": 1}, method="oi", observations={"file": table(y)})
    np.testing.assert_array_equal(result.observation, y)


@pytest.mark.parametrize("name", ["std", "SD", "sigma"])
def test_a_deviation_is_squared(run, nature, name):
    assert (
        run(**ETKF, observations={"file": table(nature.observation, f"cycle,site,value,{name}", ",2")}).r == 4
    ).all()


def test_an_unused_flag_is_named_and_keep_uses_it(cli, run, nature):
    with open(table(nature.observation, "cycle,site,value,qc", ",0"), "a") as file:
        file.write("61,2,50,1\n")
    assert "'qc' is not used; to use only its good rows, add 'keep: {qc: 0}'" in warnings(
        cli, observations={"file": "o.csv"}
    )
    answer = cli("assimilate", "c.yaml", "--set", "observations.file.keep.qc=0", "-o", "a.h5")
    assert "warning" not in answer.err
    assert np.isnan(l96run.load("a.h5").observation[60]).all()


def test_times_on_another_grid_are_not_moved(cli):
    Path("o.csv").write_text("time,site,value\n0.2,0,1\n0.4,0,2\n")
    error = cli("check", ETKF | {"observations": {"file": "o.csv", "every": 3}}, expect=2).err
    assert "observations.every: 4" in error


@pytest.mark.parametrize("method", ["ekf", "oi", "3dvar", "4dvar", "etkf", "letkf"])
def test_two_reports_of_a_site_act_as_their_weighted_mean(run, method):
    Path("two.csv").write_text("cycle,site,value,variance\n1,0,2,0.5\n1,0,3.5,1\n2,1,0,1\n")
    Path("one.csv").write_text(f"cycle,site,value,variance\n1,0,2.5,{1 / 3}\n2,1,0,1\n")
    model = {"name": "linear", "size": 3}
    two, one = (run(model=model, method=method, observations={"file": name}) for name in ("two.csv", "one.csv"))
    np.testing.assert_allclose(two.analysis, one.analysis, atol=1e-9)


def test_reports_at_time_0_update_the_start_and_are_not_scored(run):
    file = table(np.array([[4.0], [1.0]]), first=0)
    model = {"name": "linear", "size": 1, "a": 0.5}
    result = run(model=model, method="ekf", initial={"file": [0], "variance": 3}, observations={"file": file})
    assert (result.summary["cycles"], list(result.initial_observation)) == (1, [4])
    assert result.background[0, 0] == pytest.approx(0.5 * 3 / 4 * 4)
    assert result.hbh[0, 0] == pytest.approx(0.25 * 3 / 4)


def test_a_truth_with_one_more_row_starts_at_0(run, nature, caplog):
    truth = np.vstack([nature.initial_truth, nature.truth])
    own = run(**ETKF, nature={"file": truth}, observations={"file": nature.observation})
    assert own.summary | {"file": ""} == run(**ETKF, nature={"file": "nature.h5"}).summary | {"file": ""}
    assert not caplog.text


def test_new_observations_from_an_outside_truth(run, nature):
    drawn = l96run.nature({"model": {"size": N}, "nature": {"file": nature.truth}}, output="drawn.h5")
    np.testing.assert_array_equal(drawn.observation, nature.observation)
    np.testing.assert_array_equal(run(**ETKF, nature={"file": "drawn.h5"}).truth, nature.truth)


@pytest.mark.parametrize(
    ("made_with", "cure"),
    [
        ({"model": {"forcing": 8.17}}, "model.forcing: 8.17"),
        ({"model": {"dt": 0.02}}, "model.dt: 0.02"),
        ({"observations": {"every": 3}}, "observations.every: 3"),
        ({"model": {"dt": 0.03, "forcing": 10}}, "model.dt: 0.03 and model.forcing: 10"),
        ({"model": {"noise_variance": 0.1}}, "check its times and columns"),
    ],
)
def test_a_truth_of_another_model_is_noticed(cli, made_with, cure):
    truth = l96run.nature(made_with | {"cycles": 50}).truth
    said = cli("check", {"method": "oi", "nature": {"file": npy("truth", truth)}}).err
    assert "does not carry one row of this truth to the next" in said
    assert cure in said
    assert cli("check", made_with | {"method": "none", "nature": {"file": npy("truth", truth.round(3))}}).err == ""


def test_observations_one_cycle_out_are_noticed(cli, nature):
    blocks = {
        "nature": {"file": npy("truth", nature.truth[:-1])},
        "observations": {"file": npy("y", nature.observation[1:])},
    }
    assert "fit the truth of the cycle after better" in warnings(cli, **blocks)


def test_a_square_matrix_gives_both_readings(cli, nature):
    file = npy("y", nature.observation[:N])
    assert "'time_axis: 0' under 'file' confirms that, and 'time_axis: 1'" in warnings(cli, observations={"file": file})
    assert warnings(cli, observations={"file": {"path": file, "time_axis": 1}}) == ""


def test_columns_are_the_stations_of_the_network(run, nature):
    network = {"name": "sites", "sites": [6, 1.5, 3]}
    simulated = run(**ETKF, cycles=20, observations={"network": network})
    own = run(
        **ETKF, cycles=20, nature={"file": simulated}, observations={"network": network, "file": simulated.observation}
    )
    np.testing.assert_array_equal(own.analysis, simulated.analysis)


def test_starts(cli, run, nature):
    members = nature.initial_truth + np.random.default_rng(1).standard_normal((30, N))
    assert "has 30 members, and the first 12 are taken\n" in (
        said := warnings(cli, initial={"file": npy("x", members)})
    )
    assert "warning" not in said
    first, given = (run(**ETKF, cycles=3, initial={"file": rows}).analysis for rows in (members, members[:12]))
    np.testing.assert_array_equal(first, given)
    assert "like a trajectory" in warnings(cli, initial={"file": npy("x", nature.truth)})
    assert "no spread" in warnings(cli, initial={"file": npy("x", np.tile(members[0], (12, 1)))})
    assert (
        "needs one row (the mean) or 12"
        in cli("check", ETKF | {"initial": {"file": npy("x", members[:5])}}, expect=2).err
    )


def test_check_says_how_a_file_was_understood_and_stays_a_config(cli, nature):
    y = nature.observation[:10]
    y[3] = np.nan
    out = cli("check", ETKF | {"observations": {"file": table(y)}}).out
    for fact in ("10 cycles, at model times 0.05 to 0.5", "8 stations", "10.0% missing"):
        assert f"#   {fact}\n" in out
    assert cli("check", "-", stdin=out).out == out


def test_a_path_and_its_mapping_are_one_experiment(cli, nature):
    cli("assimilate", ETKF | {"observations": {"file": table(nature.observation)}}, "-o", "a.h5")
    cli("assimilate", "c.yaml", "--set", "observations.file.path=o.csv", "-o", "a.h5")
    assert (
        "first_cycle"
        in cli("assimilate", "c.yaml", "--set", "observations.file.first_cycle=2", "-o", "a.h5", expect=2).err
    )


def test_a_link_is_followed_before_two_dots(nature):
    Path("far/configs").mkdir(parents=True)
    os.symlink("far/configs", "linked")
    os.rename(table(nature.observation[:7]), "far/o.csv")
    table(nature.observation[:3])
    Path("far/configs/a.yaml").write_text("{model: {size: 8}, method: oi, observations: {file: ../o.csv}}")
    assert l96run.assimilate("linked/a.yaml").summary["cycles"] == 7


def test_a_sweep_reads_its_arrays_once_and_warns_once(nature, caplog):
    y = nature.observation
    y[2, 2] = -999
    runs = l96run.sweep(ETKF | {"observations": {"file": y}, "sweep": {"inflation": [1.1, 1.2]}}, jobs=1).runs()
    assert [row["status"] for row in runs] == ["complete"] * 2
    assert caplog.text.count("customary fill value") == 1


def test_numbered_columns_out_of_order_are_noticed(cli, nature):
    np.savetxt("x.csv", nature.truth, delimiter=",", header="x1,x0,x2,x3,x4,x5,x6,x7", comments="")
    assert "taken in the file's order, not by the numbers" in warnings(cli, nature={"file": "x.csv"})


@pytest.mark.parametrize(
    "text", ["A title,,\n,,\n1.5,2,3\n4,5,6", "A title,,,\ndate,a,b,c\n2024-01-01 18:00,1.5,2,3\n2024-01-02,4,5,6"]
)
def test_a_title_is_no_cycle(run, text):
    Path("o.csv").write_text(text)
    model = {"name": "lorenz96", "size": 4}
    result = run(model=model, method="oi", observations={"file": "o.csv", "network": {"name": "block", "count": 3}})
    np.testing.assert_array_equal(result.observation, [[1.5, 2, 3], [4, 5, 6]])


def test_cycles_beyond_the_file_are_noticed(cli, nature):
    assert "ends 40 cycles earlier" in warnings(cli, cycles=100, observations={"file": table(nature.observation)})


def test_keep_takes_words(run):
    Path("o.csv").write_text("cycle,site,value,kind\n1,0,1,sonde\n1,1,2,ship\n2,0,3,sonde\n")
    result = run(**ETKF, observations={"file": {"path": "o.csv", "keep": {"kind": "sonde"}}})
    np.testing.assert_array_equal(result.observation, [[1], [3]])


def test_a_true_state_of_dart_has_an_hour_for_each_step(run, nature, caplog):
    with netCDF4.Dataset("true_state.nc", "w") as file:
        for name, length in {"time": 60, "member": 1, "location": N}.items():
            file.createDimension(name, length)
        file.createVariable("state", "f8", ["time", "member", "location"])[:] = nature.truth[:, None]
        file.createVariable("location", "f8", ["location"])[:] = np.arange(N) / N
        file.createVariable("time", "f8", ["time"])[:] = np.arange(1, 61) / 24
        file["time"].units = "days"
    np.testing.assert_array_equal(run(**ETKF, nature={"file": "true_state.nc"}).truth, nature.truth)
    assert not caplog.text
