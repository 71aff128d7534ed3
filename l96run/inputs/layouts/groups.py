"""Which fields go with an array, in a file that has groups."""

from dataclasses import replace

from l96run.config.data_file import DataFile
from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.names import ERRORS, WHEN, WHERE, roles_among


def beside(table: Table, chosen: str, options: DataFile) -> Table:
    """The table without those fields of other groups that could be mistaken for the chosen one's times or places."""
    if not any("/" in name for name in table.fields):
        return table
    own = table.group_of(chosen).fields
    leaf = chosen.rpartition("/")[2]
    rivals = {name.removesuffix(leaf) for name in table.fields if name.endswith(f"/{leaf}") and name not in own}
    settled = [kind for kind in (WHEN, WHERE, ERRORS) if roles_among(own, kind)]
    named = {str(name).replace(".", "/").strip("/").lower() for name in options.named}

    def belongs(name: str) -> bool:
        is_foreign = name.startswith(tuple(rivals)) or any(roles_among([name], kind) for kind in settled)
        is_hidden = any(one.rpartition("/")[2] == name.rpartition("/")[2] for one in own)
        return name in own or name.lower() in named or not (is_foreign or is_hidden)

    return replace(table, fields={name: field for name, field in table.fields.items() if belongs(name)})
