"""The words that a shell offers at the Tab key. Typer keeps those that begin as the user's does."""


def methods() -> list[str]:
    import l96run.config.schema  # noqa: F401  Registers the built-in choices.
    from l96run.extension.registry import choices

    return [method.name for method in choices("method")]


def examples() -> list[str]:
    from l96run.config.examples import example_paths

    return list(example_paths())


def kinds() -> list[str]:
    from l96run.plots import KINDS

    return list(KINDS)
