"""The `output` block of a config."""

from l96run.options import Options, option


class Output(Options):
    file: str | None = option(None, "unset: results/<config name>.h5")
    ensemble: bool = option(False, "also store every member")
