"""The recipes of the manual run without a warning, on files like those that they describe."""

import netCDF4
import numpy as np
import pandas
import scipy.io
from manual import NEED_FILES, blocks
from support import ROOT

import l96run


def write_files(cli):
    def nature(**config):
        return l96run.nature({"cycles": 30} | config)

    np.save("y.npy", nature().observation[:, ::2])
    fine = nature(model={"dt": 0.025}, observations={"every": 2})
    np.savetxt("timed.txt", np.column_stack([fine.time, fine.observation]))
    l63 = nature(model="lorenz63", cycles=200)
    y = np.where(np.arange(1, 201)[:, None] % 20, -999, l63.observation[:, :2])
    names = ["time", "x_true", "y_true", "z_true", "x_obs", "y_obs"]
    pandas.DataFrame(np.column_stack([l63.time, l63.truth, y]), columns=names).to_csv("wide.csv", index=False)
    usual = nature()
    states = np.vstack([usual.initial_truth, usual.truth])
    scipy.io.savemat("workspace.mat", {"xtrue": states.T, "y": usual.observation[1::2].T})
    with netCDF4.Dataset("reports.nc", "w") as file:
        file.createDimension("n", 30)
        for name, values in {"time_y": usual.time, "coord_y": 0, "y": usual.observation[:, 0], "qc": 0}.items():
            file.createVariable(name, "f8", ["n"])[:] = values
    cli("export", usual.path, "-o", "obs_seq.out")
    with netCDF4.Dataset("filter_input.nc", "w") as file:
        for name, length in {"time": 1, "member": 80, "location": 40}.items():
            file.createDimension(name, length)
        members = usual.initial_truth + np.random.default_rng(1).standard_normal((1, 80, 40))
        file.createVariable("state", "f8", ["time", "member", "location"])[:] = members


def test_recipes(cli):
    write_files(cli)
    recipes = [recipe for page in NEED_FILES for recipe in blocks(ROOT / "docs" / page, "yaml")]
    assert len(recipes) == 7
    for recipe in recipes:
        assert "warning" not in cli("check", "-", stdin=recipe).err, recipe
        assert cli("assimilate", "-", "--set", "cycles=5", "--json", stdin=recipe).records[0]["status"] == "complete"
