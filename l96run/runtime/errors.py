"""The failures that a user can meet, each with the exit code of the command line."""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

Key = tuple[str | int, ...]
_on_command_line = contextvars.ContextVar("on_command_line", default=False)


class L96Error(Exception):
    """A failure whose message is complete: it is shown without a traceback."""

    exit_code = 1


class SystemFailure(L96Error):
    """The machine failed us: a full disk, a missing permission, a lost worker."""


class InputError(L96Error, ValueError):
    """A config, flag or data file cannot be used."""

    exit_code = 2


class SettingError(InputError):
    """A fault at a dotted key. Whoever knows where the config came from adds the file and line."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key: Key = tuple(_index_or_name(part) for part in key.split(".") if part)
        self.problem = problem

    def __str__(self) -> str:
        return f"{dotted(self.key)}: {self.problem}"


class Overflow(L96Error):
    """The truth or the estimate stopped being finite."""

    exit_code = 3

    def __init__(self, message: str, is_truth: bool = False) -> None:
        super().__init__(message)
        self.is_truth = is_truth


class Interrupted(KeyboardInterrupt):
    """SIGINT or SIGTERM arrived."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.exit_code = 128 + signal_number


def _index_or_name(part: str) -> str | int:
    return int(part) if part.isdecimal() and len(part) < 10 else part


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    """Prefix this config key to any error raised inside the block, such as a component's or a data file's."""
    try:
        yield
    except SettingError as error:
        raise SettingError(dotted((key, *error.key)), error.problem) from None
    except InputError as error:
        raise SettingError(key, str(error)) from None


@contextlib.contextmanager
def naming_flags(wanted: bool = True) -> Iterator[None]:
    """Messages made inside name the command line's flags, and not Python's arguments."""
    token = _on_command_line.set(wanted)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def as_called(flag: str, argument: str) -> str:
    """`flag` if the user ran the command line, or `argument` if they called from Python."""
    return flag if _on_command_line.get() else argument


def named(argument: str, value: object = None) -> str:
    """An argument, with any value, as the user would write it: '--burn-in 0' or 'burn_in=0'."""
    flag = "-o" if argument == "output" else f"--{argument.replace('_', '-')}"
    if value is None:
        return as_called(flag, argument)
    return as_called(flag if value is True else f"{flag} {value}", f"{argument}={value!r}")


def excerpt(value: object, length: int = 60) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """Words for an error message: the known word nearest to a misspelt one, or else all the known words."""
    known = list(known)
    close = get_close_matches(word[:100].lower(), known, n=1, cutoff=0.7)
    return f"did you mean '{close[0]}'?" if close else f"choose from: {', '.join(known)}"


def printable(text: str) -> str:
    """The text with its control characters and undecodable bytes written as escapes."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
