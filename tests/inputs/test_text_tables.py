"""Observation, state and covariance tables as people, spreadsheets and Fortran programs save them."""

import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from l96run import Grid, InputError
from l96run.config.data_file import DataFile
from l96run.inputs.layouts.numbers import read_numbers
from l96run.inputs.layouts.observations import read_observations
from l96run.inputs.layouts.opening import open_table
from l96run.inputs.layouts.reading import Frame, Reading

TABLE = "cycle,site,value\n1,0,1.5\n1,2.5,-0.25\n3,0,100\n"
VALUES = [[1.5, -0.25], [np.nan, np.nan], [100, np.nan]]
MATRIX = "1.5,0.25,0\n0.25,2,0\n0,0,100\n"


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


def observations(content, interval=0.05):
    file = DataFile(path="t.csv")
    reading = Reading(open_table(as_bytes(content), file, 40, True), file, Frame(Grid.ring(40), interval, 1, 5))
    return read_observations(reading, None, False)


def read_matrix(content, name, width):
    file = DataFile(path=name)
    reading = Reading(open_table(content, file, width, False), file, Frame(Grid.ring(width), 1, 1, None))
    return read_numbers(reading, width)


def resaved(text):
    german = text.replace(",", ";").replace(".", ",")
    return [
        *(text.replace(",", delimiter) for delimiter in (",", ", ", ";", "\t", " ", "   ", "\xa0")),
        *(german.replace(";", delimiter) for delimiter in (";", "\t", " ")),
        *(f"Größen\n{text}".encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(text.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")),
        "".join('"' + line.replace(";", '","') + '"\n' for line in german.splitlines()),
        f"# a comment\n{text}# the end",
        text.replace("100", "1.0D+02"),
    ]


@pytest.mark.parametrize(
    "content",
    [
        *resaved(TABLE),
        "VALUE,Note,Site,Cycle\n100,c,0,3\n-0.25,,2.5,1\n1.5,a,0,1",
        "time,site,value\n0.05,0,1.5\n0.05,2.5,-0.25\n0.15000001,0,100",
        ",cycle,site,value\n0,1,0,1.5\n1,1,2.5,-0.25\n2,3,0,100",
        TABLE + "2,0,\n2,2.5,NaN\n3,2.5,NA",
    ],
)
def test_observation_tables(content):
    table = observations(content)
    assert (list(table.stations), table.last_cycle) == ([0, 2.5], 3)
    np.testing.assert_array_equal(table.rows(0, 3)[0], VALUES)


def test_times_rounded_in_print():
    text = "time site value\n" + "".join(f"{k / 30:.3f} 0 {k}\n" for k in range(1, 200))
    np.testing.assert_array_equal(observations(text, 1 / 30).rows(0, 199)[0][:, 0], range(1, 200))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "4,40,1", "line 5: site 40 is out of range"),
        (TABLE + "4,-1,1", "line 5: site -1 is out of range"),
        (TABLE + "-1,1,1", "line 5: cycle -1 is out of range"),
        (TABLE + "\n1,0,1.5", "line 6: site 0 at cycle 1 repeats line 2"),
        (TABLE + "4,1", "line 5: has 2 cells"),
        (TABLE + "4,1,2,5", "line 5: has 4 cells"),
        (TABLE + "4,1,high", "line 5: value 'high' is not a number"),
        (TABLE + "4,1,inf", "line 5: value 'inf' is not a number"),
        (TABLE + "#DIV/0!,1,2", "line 5: cycle '#DIV/0!' is not a number"),
        ("time,site,value\n0.05,0,1\n0.07,0,1", "line 3: time 0.07 is between cycles"),
        ("cycle,site,value,variance\n1,0,1,0", "line 2: variance 0 must be above 0"),
        ("cycle;site;value\n1;0;1,5\n2;0;1.234", "line 3: '1.234' and '1,5' (line 2) mix comma and point"),
        ("1,0,1.5", "give it a header"),
        ("cycle,site,value", "holds no observations"),
    ],
)
def test_faults_in_observation_tables(cli, text, message):
    Path("t.csv").write_text(text)
    error = cli("check", {"method": "oi", "observations": {"file": "t.csv"}}, expect=2).err
    assert "c.yaml, line 3: observations.file:" in error
    assert message in error


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *resaved(MATRIX),
        "x0,x1,x2\n" + MATRIX,
        ",0,1,2\n0,1.5,0.25,0\n1,0.25,2,0\n2,0,0,100",
        "name,a,b,c\na,1.5,0.25,0\nb,0.25,2,0\nc,0,0,100",
        npy(np.loadtxt(io.StringIO(MATRIX), delimiter=",", dtype=np.float32)),
    ],
)
def test_matrix_tables(content):
    np.testing.assert_array_equal(read_matrix(as_bytes(content), "m", 3), [[1.5, 0.25, 0], [0.25, 2, 0], [0, 0, 100]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,3\n4,5\n6,7,8", "line 2: has 2 values"),
        ("1.5,2,3\n4,,6", "line 2: value 2 is missing"),
        ("1,2x,3\n4,5,6", "line 1: value 2 '2x' is not a number"),
        ("", "holds no numbers"),
        (npy(np.array([1, np.nan])), "every value is needed"),
        (npy(np.ones(9))[:-8], "not a readable .npy"),
        (npy(np.array([{}])), "not a readable .npy"),
        (b"PK\x03\x04", "damaged or cut short"),
    ],
)
def test_faults_in_matrices(content, message):
    with pytest.raises(InputError, match=message):
        read_matrix(as_bytes(content), "m", 3)


@given(
    arrays(float, st.tuples(st.integers(1, 4), st.integers(2, 5)), elements=st.floats(-1e99, 1e99)),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", "."), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from("eED"),
)
def test_any_matrix_reads_back(matrix, marks, encoding, exponent):
    rows = (marks[0].join(f"{x:.17e}".replace(".", marks[1]).replace("e", exponent) for x in row) for row in matrix)
    np.testing.assert_array_equal(read_matrix("\r\n".join(rows).encode(encoding), "m", matrix.shape[1]), matrix)


PIECES = st.sampled_from(["1", "2", "0.05", "-", "1e999", "nan", ",", ",", ";", " ", "\t", "\n", "\n", '"', "#", "x"])
ANYTHING = st.binary(max_size=30) | st.lists(PIECES, max_size=25).map("".join).map(str.encode)


@settings(max_examples=200)
@given(
    st.sampled_from([b"", b"cycle,site,value\n", b"time;cycle;site;value;variance\n", b"time site value\n"]), ANYTHING
)
def test_any_observation_table_loads_or_is_refused(header, body):
    try:
        assert np.isfinite(observations(header + body).value).all()
    except InputError as error:
        assert str(error).startswith("t.csv")


@settings(max_examples=200)
@given(st.sampled_from([b"", b"a,b\n"]), ANYTHING, st.integers(1, 4))
def test_any_matrix_loads_or_is_refused(start, body, width):
    try:
        assert np.isfinite(read_matrix(start + body, "m.csv", width)).all()
    except InputError as error:
        assert str(error).startswith("m.csv")
