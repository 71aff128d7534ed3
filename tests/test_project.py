"""The docs' configs, code and links work, and imports point only downwards."""

import ast
import re

import pytest
from manual import NEED_FILES, PAGES, blocks
from support import ROOT

LAYERS = [
    {"cli"},
    {"api"},
    {"pages"},
    {"plots"},
    {"tuning"},
    {"batch"},
    {"review"},
    {"experiment"},
    {"planning"},
    {"inputs.layouts"},
    {"storage"},
    {"diagnostics"},
    {"verdict"},
    {"config", "innovations"},
    {"inputs.formats"},  # Below config, which takes a caller's array in place of a file.
    {"methods"},
    {"stages"},
    {"covariances"},
    {"models", "observations"},
    {"geometry"},
    {"kernels"},
    {"extension"},
    {"runtime"},
    {"version"},
]


def test_the_configs_and_python_in_the_docs_work(cli, capsys):
    for page in (page for page in PAGES if page.parent.name != "tutorial"):  # See test_tutorial.
        for text in blocks(page, "yaml") if page.name not in NEED_FILES else ():
            assert "cycles: " in cli("check", "-", stdin=text).out
        for code in blocks(page, "python"):
            exec(code, {})
    assert "consistent (40, 40)" in capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in anchors, (page, anchor)


@pytest.mark.long
def test_the_configs_of_the_studies_are_valid(cli):
    for path in (ROOT / "experiments").rglob("*.yaml"):
        cli("check", path)


def layer_of(module):
    parts = module.split(".")[1:]
    return ".".join(parts[:2]) if parts[:1] == ["inputs"] else "".join(parts[:1])


def test_imports_point_only_downwards():
    depth = {name: level for level, layer in enumerate(LAYERS) for name in layer}
    assert {path.stem for path in (ROOT / "l96run").glob("*.py")} == {"__init__", "__main__", "version"}
    for path in (ROOT / "l96run").glob("*/**/*.py"):
        own = layer_of(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("l96run"):
                other = layer_of(node.module)
                assert other == own or depth[other] > depth[own], (path, other)
