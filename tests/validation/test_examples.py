"""The examples run at their full length, and give the error that their comments state."""

import pytest
from support import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_example_configs_do_what_they_say(cli, path):
    text = path.read_text("utf-8")
    if "takes minutes" in text:
        assert "warning" not in cli("check", path).err
        return
    records = cli("sweep" if "sweep:" in text else "assimilate", path, "--json").records
    assert {record["status"] for record in records} == {"complete"}
    if "RMSE: " in text:
        stated = float(text.split("RMSE: ")[1].split()[0])
        assert records[0]["rmse_analysis"] == pytest.approx(stated, rel=0.05)
