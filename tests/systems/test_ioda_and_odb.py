"""JEDI's groups, and exports of an ODB file."""

import numpy as np
import pytest
from system_files import assert_means, observations, odb_table, write_ioda

import l96run

ROWS = observations(150)
USED = ROWS[ROWS.used]
STATES = {"ObsValue": ROWS.value, "hofx0": ROWS.value - ROWS.omb, "hofx1": ROWS.value, "hofx2": ROWS.value - ROWS.oma}
ERRORS = {"ObsError": 3 * ROWS.sigma, "EffectiveError0": ROWS.sigma, "EffectiveQC0": np.where(ROWS.used, 0, 12)}


def of(variable, groups):
    return {f"{group}/{variable}": values for group, values in groups.items()}


@pytest.mark.parametrize(
    "groups",
    [
        {"ombg": ROWS.omb, "oman": ROWS.oma},
        STATES,
        STATES | {"ombg": -ROWS.omb, "oman": -ROWS.oma},
        STATES | {"ombg": ROWS.omb, "oman": np.nan * ROWS.oma},
    ],
    ids=["departures", "the last outer loop", "the old sign", "an empty group"],
)
def test_each_variable_of_a_jedi_run_is_a_type(groups):
    winds = of("windEastward", {"ombg": ROWS.omb.where(ROWS.index > 9), "ObsError": ROWS.sigma})
    found = l96run.diagnose(write_ioda("out.nc4", ROWS, of("airTemperature", groups | ERRORS) | winds))
    assert_means(found["types"]["airTemperature"], USED.omb, USED.oma, USED.sigma**2)
    assert_means(found["types"]["windEastward"], ROWS.omb[10:], r=ROWS.sigma[10:] ** 2)
    assert "10 observations are left out: no OMB" in found.notes


def test_members_give_the_spread_and_passive_channels_are_apart():
    omb = np.c_[ROWS.omb, ROWS.oma]
    groups = {"ombg": omb, "ObsError": 1 + 0 * omb, "EffectiveQC0": np.tile([0, 1], (len(ROWS), 1))}
    groups |= {f"hofx0_{number}": np.full(omb.shape, value) for number, value in enumerate((1.0, 3.0, 5.0), 1)}
    path = write_ioda("out.nc4", ROWS, of("brightnessTemperature", groups), Channel=(("Channel",), [4, 11]))
    found = l96run.diagnose(path, by="channel")
    assert_means(found["types"]["brightnessTemperature/4"], ROWS.omb, r=1, hbh=4)
    assert_means(found["evaluated"]["brightnessTemperature/11"], ROWS.oma, r=1, hbh=4)


def test_an_input_of_jedi_is_refused(cli):
    write_ioda("in.nc4", ROWS, of("airTemperature", {"ObsValue": ROWS.value, "ObsError": ROWS.sigma}))
    assert "give the file that a run wrote" in cli("diagnose", "in.nc4", expect=2).err


def as_bits(table):
    status = table.pop("datum_status@body")
    return table.assign(**{"datum_status.active@body": status & 1, "datum_status.rejected@body": status // 4 % 2})


def with_gaps(table, mark):
    return table.assign(**{name: table[name].where(ROWS.used, mark) for name in ("an_depar@body", "obs_error@errstat")})


def quoted(table):
    return table.assign(**{name: table[name].map("'{:8}'".format) for name in ("type@desc", "statid@hdr")})


def typed(table):
    kinds = {"f": "REAL", "i": "INTEGER"}
    return table.rename(columns=lambda name: f"{name}:{kinds.get(table[name].dtype.kind, 'STRING')}")


EXPORTS = {
    "pandas": lambda table: table.to_csv(index=False),
    "tabs": lambda table: with_gaps(quoted(table), np.nan).to_csv(sep="\t", index=False, na_rep="NULL"),
    "aligned": lambda table: with_gaps(quoted(table), -2147483647).to_string(index=False, float_format="%.6f"),
    "bits": lambda table: as_bits(table).to_csv(index=False),
    "bare names": lambda table: table.rename(columns=lambda name: name.partition("@")[0]).to_csv(index=False),
    "types": lambda table: typed(table).to_csv(index=False),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_each_varno_of_an_odb_export_is_a_type(export):
    with open("export.txt", "w") as file:
        file.write(EXPORTS[export](odb_table(ROWS)))
    found = l96run.diagnose("export.txt")
    assert (found["method"], found["cycles"]) == ("ODB", 1)
    assert any("by='obstype'" in note for note in found.notes)
    for kind, own in USED.groupby("kind"):
        assert_means(found["types"][str(kind)], own.omb, own.oma, own.sigma**2, own.sigma**2 / 4)


def test_pressure_is_in_hpa_for_every_system():
    ioda = write_ioda("out.nc4", ROWS, of("t", {"ombg": ROWS.omb, "EffectiveQC0": ERRORS["EffectiveQC0"]}))
    for source, name in ((ioda, "t"), (odb_table(ROWS.assign(kind=2)), "2")):
        found = l96run.diagnose(source, by={"pressure": [100, 500, 1000]})["types"]
        assert list(found) == [f"{name}/100..500", f"{name}/500..1000"]
        assert found[f"{name}/100..500"]["omb_mean"] == pytest.approx(USED.omb[USED.pressure < 500].mean())
