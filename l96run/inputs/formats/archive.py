"""A zip file: NumPy's .npz, a workbook, or one packed file."""

import io
import zipfile
from pathlib import PurePosixPath

from l96run.inputs.formats.compressed import DAMAGE, read_unpacked
from l96run.inputs.formats.content import Content, Hints
from l96run.inputs.formats.table import Table
from l96run.runtime.errors import InputError, excerpt

_OF_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def read(content: Content, hints: Hints) -> Table:
    whole = content.whole()
    again = Content(io.BytesIO(whole), content.name, content.limit, content.is_unpacked)
    try:
        archive = zipfile.ZipFile(io.BytesIO(whole))
        members = [one for one in archive.infolist() if not one.filename.endswith("/") and not _is_hidden(one)]
        names = [member.filename for member in members]
        if any(name.endswith(".npy") for name in names):
            from l96run.inputs.formats.numpy_files import read_npz

            return read_npz(again, hints)
        content.check_size(sum(member.file_size for member in members), is_unpacked=True)
        if _OF_A_WORKBOOK & set(names):
            from l96run.inputs.formats import workbook

            return workbook.read(again, hints)
        if len(members) != 1:
            listed = ", ".join(map(excerpt, names[:5])) + ", ..." * (len(names) > 5)
            raise InputError(f"{content.name}: holds {listed or 'no file'}; give a zip of one file, or unpack it")
        if members[0].flag_bits & 1:
            raise InputError(f"{content.name}: needs a password; unpack it")
        with archive.open(members[0]) as stream:
            return read_unpacked(stream, "zip", content, hints)
    except InputError:
        raise
    except (*DAMAGE, ValueError, NotImplementedError) as error:
        raise content.damaged(str(error)) from None


def _is_hidden(member: zipfile.ZipInfo) -> bool:
    """Whether the member is one of the files that macOS adds to an archive."""
    path = PurePosixPath(member.filename)
    return "__MACOSX" in path.parts or path.name == ".DS_Store"
