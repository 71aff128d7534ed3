"""A result that is written to memory, with the layout of a file."""

import io

import h5py


class _GrowingBytes(io.BytesIO):
    def truncate(self, size: int | None = None, /) -> int:
        """Cut or lengthen the buffer. HDF5 lengthens its file this way, which a BytesIO would not do."""
        place = self.tell()
        self.write(bytes(max(0, (size or 0) - self.seek(0, io.SEEK_END))))
        self.seek(place)
        return super().truncate(size)


class MemoryDraft:
    """Stands for a Draft. Nothing outlives the process, so there is nothing to commit."""

    def __init__(self) -> None:
        self._stream = _GrowingBytes()
        self.file = h5py.File(self._stream, "w", rdcc_nbytes=0)

    def check(self) -> None:
        """Do nothing, since a failed write to memory raises its error at once."""

    def commit(self, to_disk: bool = False) -> None:
        """The image is taken only once the file is closed."""

    def image(self) -> bytes:
        self.file.close()
        return self._stream.getvalue()
