"""The quick ways to write a file give what the libraries' usual ways give."""

import io

import h5py
import numpy as np
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st

from l96run.config.yaml_reader import parse_stored
from l96run.config.yaml_writer import to_stored
from l96run.storage import hdf5

LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(10**18), 10**18),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text(),
    st.text("ae01 .:#-'/,[", max_size=200),
)
KEYS = st.text("abc_.0", min_size=1, max_size=5).map("k{}".format)
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner), max_leaves=8)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(VALUES)
@example(["/an undecodable \udc80 path", "5e-2", "true", "", "a  long   name " * 20])
def test_a_stored_config_is_read_back_unchanged(value):
    config = {"key": value}
    assert parse_stored(to_stored(config), "") == yaml.safe_load(to_stored(config)) == config


def test_low_level_calls_write_what_h5py_would():
    arrays = {"é": np.arange(6.0).reshape(2, 3).T, "a/b": np.array(3), "flags": np.ones(2, bool), "no": np.ones((0, 4))}
    with h5py.File(io.BytesIO(), "w") as ours, h5py.File(io.BytesIO(), "w") as usual:
        for name, values in arrays.items():
            hdf5.store(ours, name, values)
        hdf5.append_rows(hdf5.create_series(ours, "series", 3, (2, 4), zeroed=True), 3, np.ones((2, 4), int))
        hdf5.set_attributes(ours.id, text="replaced", count=1)
        hdf5.set_attributes(ours.id, text="é", count=2**40)
        usual.update(arrays)
        usual.create_dataset("series", (5, 4), float, maxshape=(None, 4), chunks=(2, 4))[3:] = 1
        usual.attrs.update(text="é", count=2**40)

        for name in (*arrays, "series"):
            np.testing.assert_array_equal(ours[name][()], usual[name][()], strict=True)
            assert (ours[name].maxshape, ours[name].chunks) == (usual[name].maxshape, usual[name].chunks)
        for name in ("text", "count"):
            assert ours.attrs[name] == usual.attrs[name]
            assert ours.attrs.get_id(name).get_type() == usual.attrs.get_id(name).get_type()
        found = {name: hdf5.is_series(dataset) for name, dataset in hdf5.datasets_in(ours)}
        assert found == {"flags": False, "no": False, "series": True, "é": False}
