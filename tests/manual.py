"""The pages of the manual, and their blocks of code."""

import re

from support import ROOT

PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *(ROOT / "experiments").glob("**/README.md")])
NEED_FILES = ("own-data.md", "moving-over.md")  # Their configs are run by test_recipes.


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
