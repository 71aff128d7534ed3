"""Configs as people write them: each gives the right settings, or an error with its place and cure."""

import contextlib
import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BASE, ROOT, names

import l96run
from l96run.config.schema import Config, json_schema
from l96run.config.source import read_source
from l96run.config.yaml_reader import parse_yaml
from l96run.config.yaml_writer import to_yaml
from l96run.extension.registry import choices
from l96run.planning.plan import plan_assimilation

PLAIN = "# Größe\nmodel:\n  dt: 0.05\ncycles: 10000\nmethod:\n  name: letkf\n  members: 12\n"
FAMILIES = (
    "method",
    "model",
    "inflation",
    "localization",
    "background",
    "robust",
    "network",
    "operator",
    "distribution",
)


def resolved(content):
    Path("c.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return plan_assimilation(read_source("c.yaml")).header.config


@pytest.mark.parametrize(
    "content",
    [
        *(
            PLAIN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
        ),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", " \t\n")),
        PLAIN.replace(" ", "\xa0"),
        PLAIN.replace(": ", ":\t"),
        PLAIN.replace("letkf", "LETKF").replace("model:", "model:\n  name: Lorenz-96"),
        PLAIN.replace("10000", "1e4").replace("0.05", "5e-2"),
        PLAIN.replace("10000", "10_000").replace("12", "012"),
        PLAIN + "observations:\ninflation:\nnature: {}\n",
        f"---\n{PLAIN}...\n",
        f"```yaml\n{PLAIN}```\n",
        "cycles: 10000\nmethod:\n  <<: {name: letkf, members: 3}\n  members: 12\n",
        "cycles: 10000\nseed: &one 1\nmethod: {name: letkf, members: 12, window: *one}\n",
    ],
)
def test_other_ways_to_write_the_same(content):
    assert resolved(content) == resolved(PLAIN)


@pytest.mark.parametrize(("typed", "name"), [("3D-Var", "3dvar"), ("KF", "ekf"), ("4D Var", "4dvar"), ("None", "none")])
def test_usual_spellings(typed, name):
    assert resolved(f"method: {typed}")["method"]["name"] == name


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("method: letkf\ncylces: 5", "line 2: cylces: unknown key; did you mean 'cycles'?"),
        ("method:\n  name: letkf\n  membres: 5", "line 3: method.membres: unknown key; did you mean 'members'?"),
        ("method: letkff", "line 1: method: unknown method 'letkff'; did you mean 'letkf'?"),
        ("method:\n  name: 4dvar\n  solver: ful", "line 3: method.solver: unknown choice 'ful'; did you mean 'full'?"),
        ("method: letkf\ncycles: many", "line 2: cycles: must be a valid integer"),
        ("method: letkf\ncycles: 2.5", "line 2: cycles: must be a valid integer"),
        ("method: letkf\ncycles: true", "line 2: cycles: true or false does not fit"),
        ("method: letkf\ncycles: [1, 2]", "list them under 'sweep'"),
        ("method: letkf\nmodel:\n  size: 3", "line 3: model.size: must be greater than or equal to 4"),
        ("method: letkf\nmodel: {dt: .nan}", "line 2: model.dt:"),
        ("method: letkf\ninflation: -1", "line 2: inflation.factor: must be greater than 0"),
        ("method: letkf\ninflation: 1,05", "has a decimal comma; write 1.05"),
        ("method: letkf\ninflation: {factor: 1,05}", "line 2: inflation: 1,05 looks like a decimal comma"),
        ("method: letkf\ninflation: [1,05, 1,1]", "looks like a decimal comma"),
        ("method: letkf\ncycles: 10\nburn_in: 10", "line 3: burn_in: leaves none"),
        ("method: letkf\nobservations:\n  error_variance: [1, 2]", "line 3: observations.error_variance: has 2 values"),
        ("method: oi\nobservations:\n  network: {name: sites, sites: [40]}", "line 3: observations.network.sites.0:"),
        (
            "method: oi\nobservations:\n  error_variance: 0",
            "line 3: observations.error_variance: R has a variance of 0",
        ),
        ("method:\n  name: ekf\n  members: 5", "line 3: method.members: 'ekf' would ignore this key"),
        ("method: {name: etkf, localization: gaussian}", "method.localization: 'etkf' would ignore"),
        ("method: oi\ninflation: 1.1", "line 2: inflation: 'oi' would ignore this"),
        ("method: ekf\ninflation: rtps", "line 2: inflation: 'ekf' would ignore this"),
        ("method: ekf\noutput: {ensemble: true}", "line 2: output.ensemble: 'ekf' would ignore"),
        ("method: none\nrobust: huber", "line 2: robust: 'none' would ignore"),
        ("method: ekf\nrobust: {name: huber, clip: 2, efficiency: 0.9}", "give only one of"),
        ("method: {name: 4dvar, window: 2, shift: 3}", "method.shift: must be at most the window"),
        ("method: ekf\nsweep: {seed: [1, 2]}", "line 2: sweep: a single run would ignore this"),
        ("method: ekf\nseed: 1\nseed: 2", "line 3: seed: repeats the key of line 2"),
        ("method:\n\tname: ekf", "line 2: is indented with a tab"),
        ("method: [ekf", "is not valid YAML"),
        ("method:", "line 1: method: is required"),
        ("seed: 1", "method: is required"),
        ("", "is empty"),
        ("# nothing\n", "is empty"),
        ("method:ekf", "a config is 'key: value' lines"),
        ("method: ekf\n---\nmethod: oi", "second YAML document"),
        ("method: !!python/name:os.getcwd ''", "is not supported"),
        ("method: &self [*self]", "does an alias contain itself"),
    ],
)
def test_faults_name_their_place(cli, text, expected):
    Path("c.yaml").write_text(text)
    answer = cli("assimilate", "c.yaml", expect=2)
    assert answer.err.startswith("error: c.yaml")
    assert expected in answer.err
    assert not answer.out
    assert not Path("results").exists()


def test_the_global_yaml_loaders_are_untouched():
    resolved(PLAIN)
    assert yaml.safe_load("[5e-2, {a: 1, a: 2}]") == ["5e-2", {"a": 2}]


@pytest.mark.parametrize(
    ("config", "assignment", "key", "expected"),
    [
        (BASE, "method.members=20", "method", {"name": "letkf", "members": 20}),
        (BASE, "inflation.factor=1.2", "inflation", {"name": "multiplicative", "factor": 1.2}),
        ({"method": "ekf"}, "inflation.factor=1.2", "inflation", {"name": "multiplicative", "factor": 1.2}),
        (BASE, "method={name: etkf, members: 5}", "method", {"name": "etkf", "members": 5}),
        (BASE, "model.dt=1e-2", "model", {"dt": 0.01}),
    ],
)
def test_set_works_on_short_and_long_forms(cli, config, assignment, key, expected):
    (found,) = cli("check", config, "--set", assignment, "--json").records
    assert expected.items() <= found[key].items()


def test_a_fault_in_set_is_blamed_on_it(cli):
    assert (
        "--set method.membres=3: method.membres: unknown"
        in cli("check", BASE, "--set", "method.membres=3", expect=2).err
    )
    assert "dotted.key=value" in cli("check", BASE, "--set", "seed", expect=2).err


def test_paths_are_relative_to_where_they_are_given(cli):
    Path("sub").mkdir()
    Path("sub/c.yaml").write_text("method: oi\ncycles: 3\noutput: {file: x.h5}")
    cli("assimilate", "sub/c.yaml")
    cli("assimilate", "sub/c.yaml", "--set", "output.file=y.h5")
    assert sorted(map(str, Path().rglob("*.h5"))) == ["sub/x.h5", "y.h5"]


@pytest.mark.parametrize("name", names("method"))
def test_init_runs_well_and_check_is_a_fixed_point(cli, name):
    text = cli("init", name).out
    checked = cli("check", "-", stdin=text).out
    assert cli("check", "-", stdin=checked).out == checked
    (summary,) = cli("assimilate", "-", "--json", "--set", "cycles=600", stdin=text).records
    assert summary["method"] == name
    assert name == "none" or summary["rmse_analysis"] < 0.45


def test_list_describes_every_choice_and_option(cli):
    records = cli("list", "--json").records
    examples = {("example", path.stem) for path in (ROOT / "l96run/examples").glob("*.yaml")}
    examples |= {("paper", path.stem) for path in (ROOT / "l96run/examples/papers").glob("*.yaml")}
    choices = {(family, name) for family in FAMILIES for name in names(family)}
    assert {(one["family"], one["name"]) for one in records} == choices | examples
    own = [one for one in records if one["name"] != "drift"]  # A plug-in of these tests.
    assert all(option["description"] for one in own for option in one["options"].values())
    assert "gaspari_cohn" in cli("list", "localization").out


def test_the_schema_accepts_the_examples_and_refuses_a_misspelling(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("check", "--schema").out))
    validator.check_schema(validator.schema)
    for path in (ROOT / "configs").glob("*.yaml"):
        validator.validate(read_source(path).data)
        validator.validate(cli("check", path, "--json").records[0])
    assert not validator.is_valid({"method": {"name": "letkf", "membres": 3}})


SCALARS = st.none() | st.booleans() | st.integers(-(10**20), 10**20) | st.floats(allow_nan=False, allow_infinity=False)


@given(st.recursive(SCALARS | st.text("ab01e.,:-# é'\"~"), lambda inner: st.lists(inner, max_size=3), max_leaves=6))
def test_what_is_written_reads_back(value):
    text = to_yaml({"key": value})
    assert parse_yaml(text, "text")[0] == yaml.safe_load(text) == {"key": value}


PIECES = [
    "method",
    "letkf",
    ": ",
    "\n",
    "  ",
    "\t",
    "[",
    "]",
    "{",
    "}",
    ",",
    "&a ",
    "*a",
    "<<",
    "!!",
    "-",
    "1e",
    '"',
    "|",
]


@settings(max_examples=400)
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES) | st.characters(codec="utf-8")).map("".join))
def test_any_text_loads_or_is_refused(content):
    try:
        assert "method" in resolved(content)
    except l96run.InputError as error:
        assert str(error).startswith("c.yaml")


def dotted_keys(properties, definitions):
    for key, described in properties.items():
        yield key
        for name in (name for name in definitions if f"/{name}'" in str(described)):
            yield from (f"{key}.{inner}" for inner in dotted_keys(definitions[name]["properties"], definitions))


def keys_and_names():
    schema, homes = json_schema(), {"localization": "method.", "background": "method."}
    homes |= dict.fromkeys(("network", "operator"), "observations.")
    keys = set(dotted_keys(schema["properties"], schema["$defs"]))
    for family in FAMILIES:
        home = homes.get(family, "") + family
        keys |= {home, *(f"{home}.{key}" for choice in choices(family) for key in ("name", *choice.model_fields))}
    return sorted(keys), sorted({name for family in FAMILIES for name in names(family)})


KEYS, NAMES = keys_and_names()
VALUES = st.recursive(
    st.sampled_from(NAMES) | st.integers(-2, 50) | SCALARS | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "size", "file", "x"]), inner),
    max_leaves=4,
)


@settings(max_examples=600)
@given(st.sampled_from(names("method")), st.lists(st.tuples(st.sampled_from(KEYS), VALUES), min_size=1, max_size=3))
def test_any_settings_are_planned_or_refused(method, changes):
    source = read_source({"method": method})
    with contextlib.suppress(l96run.InputError):
        for key, value in changes:
            source = source.with_value(key, value, source.origin)
        planned = plan_assimilation(source).header.config
        assert planned.keys() <= Config.model_fields.keys()
        assert resolved(to_yaml(planned)) == planned
