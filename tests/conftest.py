import itertools
import json
import logging
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

import l96run
from l96run.cli import COMMANDS, make_app
from l96run.config.yaml_writer import to_yaml

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("l96run.runtime.threads._limit", None)
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    yield
    log = logging.getLogger("l96run")
    log.handlers, log.propagate = [], True
    for path in tmp_path.rglob("*.h5"):  # Together they would take gigabytes.
        if path.is_file():
            os.unlink(path)


@pytest.fixture
def run():
    """Assimilate with the given top-level settings, each time into a new file."""
    names = (f"run{number}.h5" for number in itertools.count())
    return lambda **config: l96run.assimilate(config, output=next(names))


@dataclass
class Answer:
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture
def cli():
    """Call the command line in this process. A dict stands for a config file with that content."""

    def call(*arguments, stdin=None, expect=0):
        for argument in arguments:
            if isinstance(argument, dict):
                with open("c.yaml", "w") as file:
                    file.write(to_yaml(argument))
        words = ["c.yaml" if isinstance(argument, dict) else str(argument) for argument in arguments]
        result = CliRunner().invoke(
            make_app([word for word in words[:1] if word in COMMANDS] or COMMANDS),
            words,
            input=stdin,
            catch_exceptions=False,
        )
        assert result.exit_code == expect, result.stderr
        return Answer(result.exit_code, result.stdout, result.stderr)

    return call
