"""The rules for an output path: what may be replaced, and what a run may continue from."""

import contextlib
import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from l96run.runtime.errors import InputError, L96Error, named
from l96run.storage.draft import Draft, drafts_of, is_live, remove_draft, remove_if_dead, reporting_system_errors
from l96run.storage.header import INTERRUPTED, Header, write_progress
from l96run.storage.journal import committed_content, is_cut_short
from l96run.storage.layout import ALWAYS_STORED
from l96run.storage.reader import StoredFile
from l96run.storage.thinning import Thinning

_NOT_OF_NATURE = re.compile(
    r"(burn_in|initial|method|inflation|robust|estimate|output|observations(\.types\.[^.]+)?\.(assumed|withhold))(\.|$)"
)
_THINNING = ("output.datasets", "output.every")
log = logging.getLogger("l96run")


def is_of_nature(key: str) -> bool:
    """Whether the setting with this dotted key decides the truth or the observations."""
    return not _NOT_OF_NATURE.match(key)


class Destination:
    def __init__(self, path: Path, header: Header, force: bool, may_differ: tuple[str, ...] = ()) -> None:
        """Raise at once if the path cannot take this experiment.

        `may_differ` lists the keys that resuming may change.
        """
        self.path, self.header, self._force, self._may_differ = path, header, force, may_differ
        self.written_to = path
        self._target = Path(os.path.realpath(path))
        self._resumed: StoredFile | None = None
        with reporting_system_errors(path):
            if self._target.exists() and not self._target.is_file():
                raise InputError(f"{path}: is a folder or a device; name a file, such as results/run.h5")
        if any(os.path.realpath(used) == str(self._target) for used in header.inputs):
            raise InputError(f"{path}: is an input of this run; choose another output with {named('output')}")
        self._refuse_other_content()

    def _objection(self, stored: StoredFile) -> str | None:
        """Why the stored file is not this experiment, if it is not."""
        if (stored.kind, self.header.kind) == ("nature", "assimilation"):
            # A result holds its own nature run, so nothing is lost by taking that one's place.
            others = tuple(key for key in self.header.identity | stored.header.identity if not is_of_nature(key))
            differences = self.header.differences(stored.header, others)
            if not differences and not self.header.thinning.covers(Thinning(ALWAYS_STORED["nature"])):
                return "holds the whole nature run, of which this result would keep only a part"
        elif stored.kind != self.header.kind:
            return f"is a file of another kind ({stored.kind})"
        else:
            loses_nothing = not self._may_differ and self.header.thinning.covers(stored.header.thinning)
            may_differ = _THINNING if loses_nothing and stored.kind == "assimilation" else self._may_differ
            differences = self.header.differences(stored.header, may_differ)
            if (
                not differences
                and "cycles" in self._may_differ
                and stored.header.completed > self.header.config["cycles"]
            ):
                return f"already has {stored.header.completed} cycles, more than are asked for"
        more = f", and {len(differences) - 3} more" if len(differences) > 3 else ""
        return f"holds another experiment: {'; '.join(differences[:3])}{more}" if differences else None

    def _refuse_other_content(self) -> None:
        if self._force or not self._target.exists() or self._target.stat().st_size == 0:
            return
        try:
            objection = self._objection(StoredFile(self.path))
        except InputError:
            objection = "exists, and is not a readable l96run file"
        if objection:
            extend = f"{named('resume', True)} to add cycles, " if ": cycles is" in objection else ""
            raise InputError(f"{self.path}: {objection}. Use {extend}{another_name_or_force('replace it')}")

    def _drafts(self) -> Iterator[StoredFile]:
        for path in drafts_of(self._target):
            with contextlib.suppress(L96Error):  # Killed before its first commit, or just moved into place.
                yield StoredFile(path)

    def _continues(self, stored: StoredFile) -> bool:
        return stored.kind == self.header.kind and self._objection(stored) is None

    def resume_point(self) -> StoredFile | None:
        """The furthest stored state of this experiment: the file itself, or a killed run's draft."""
        candidates, others = list[StoredFile](), []
        with contextlib.suppress(InputError):
            candidates += filter(self._continues, [StoredFile(self.path)])
        for path in filter(is_cut_short, drafts_of(self._target)):
            log.warning(f"{path}: was cut short, by a full disk or a bad copy, and cannot be continued; delete it")
        for draft in self._drafts():
            if not self._continues(draft):
                others.append(draft)
            elif is_live(draft.path):
                raise InputError(f"{self.path}: another process is still writing it; wait for that, or stop it")
            else:
                candidates.append(draft)
        if others and not candidates and not self._force:
            raise InputError(
                f"{others[0].path}: this unfinished run {self._objection(others[0])}. "
                f"Use its config, {another_name_or_force('start anew')}"
            )
        self._resumed = max(candidates, key=lambda stored: stored.header.completed, default=None)
        return self._resumed

    @contextlib.contextmanager
    def drafting(self, afresh: bool = False) -> Iterator[Draft]:
        """A draft with this header: a copy of any resume point, unless `afresh`. `publish` it inside the block."""
        with reporting_system_errors(self.path):
            content = None if afresh or self._resumed is None else committed_content(self._resumed.path)
            draft = Draft(self._target, content)
            try:
                self.header.write(draft.file)
                yield draft
            finally:
                draft.release()
                if draft.path.exists() and not _holds_work(draft.path):
                    draft.discard()

    def receive(self, content: bytes) -> None:
        """Put a finished file from another machine in place."""
        with reporting_system_errors(self.path):
            draft = Draft(self._target, [content])
            try:
                draft.seal()
                self._move_into_place(draft.path)
            finally:
                draft.discard()

    def publish(self, draft: Draft, status: str, completed: int) -> None:
        write_progress(draft.file, status, completed)
        draft.seal()
        if status == INTERRUPTED and self._target.exists() and not self._surpasses_existing(completed):
            self.written_to = draft.path
            log.warning(f"kept the earlier {self.path}, since this run did not finish")
        else:
            self._move_into_place(draft.path)
        for other in self._drafts():
            superseded = other.path != draft.path and self._continues(other) and other.header.completed <= completed
            was_resumed = self._resumed is not None and other.path == self._resumed.path
            if superseded and (was_resumed or is_live(other.path) is False):
                remove_draft(other.path)
        remove_empty_drafts(path for path in drafts_of(self._target) if path != draft.path)

    def _surpasses_existing(self, completed: int) -> bool:
        with contextlib.suppress(InputError):
            stored = StoredFile(self.path)
            return self._continues(stored) and stored.header.completed <= completed
        return False

    def _move_into_place(self, draft: Path) -> None:
        try:
            os.link(draft, self._target)  # Unlike a rename, this fails if another run got there first.
        except OSError:
            try:
                self._refuse_other_content()
            except InputError as error:
                raise InputError(f"{error}. It appeared during this run, whose result is in {draft}") from None
            os.replace(draft, self._target)
        else:
            draft.unlink()


def another_name_or_force(purpose: str) -> str:
    return f"{named('output')} for another name, or {named('force', True)} to {purpose}"


def remove_empty_drafts(drafts: Iterable[Path]) -> None:
    """Delete the drafts of runs that were killed before they had stored anything."""
    for draft in drafts:
        remove_if_dead(draft, _is_empty)


def _is_empty(draft: Path) -> bool:
    """Whether a draft holds nothing. A damaged one does not count, since somebody may want to look at it."""
    try:
        return next(committed_content(draft), None) is None or StoredFile(draft).header.completed == 0
    except (OSError, L96Error):
        return False


def _holds_work(draft: Path) -> bool:
    try:
        return StoredFile(draft).header.completed > 0
    except L96Error:
        return False
