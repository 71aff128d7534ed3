"""The papers' set-ups as examples. `make validate` checks their errors."""

from l96run.config.source import read_source
from l96run.extension.registry import choices, is_built_in


def test_they_are_listed_apart_and_are_valid_sweeps_over_every_model(cli):
    papers, examples = ({one["name"] for one in cli("list", kind, "--json").records} for kind in ("papers", "examples"))
    assert len(papers) >= 15
    assert not papers & examples
    models = set()
    for name in papers:
        text = cli("init", "--example", name).out
        assert all(words in text for words in ("# Source: ", "# Expected: ", "  cases:", "# expected ")), name
        with open("paper.yaml", "w", encoding="utf-8") as file:
            file.write(text)
        assert "warning" not in cli("check", "paper.yaml").err, name
        model = read_source("paper.yaml").data.get("model", {})
        models.add(model.get("name", "lorenz96") if isinstance(model, dict) else model)
    models.add("lorenz96_tracer")  # Its reference is a run of DART, which test_tracer_twin.py repeats.
    assert models == {model.name for model in choices("model") if is_built_in(model)}


def test_an_author_leads_to_the_set_ups(cli):
    assert "did you mean 'l96_sakov2008' or 'qg_sakov2008'?" in cli("init", "--example", "sakov2008", expect=2).err


def test_an_example_given_as_a_method_leads_to_the_flag(cli):
    assert "use `l96run init --example lorenz63`" in cli("init", "lorenz63", expect=2).err
