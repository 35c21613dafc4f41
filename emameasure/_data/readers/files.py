"""Finding files, and opening them whether or not they are packed."""

import bz2
import glob
import gzip
import hashlib
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from emameasure._common.errors import InputError, listed, suggestion
from emameasure._data.readers import limits

_PIECE_BYTES = 2**22
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype", "META-INF/manifest.xml"}


def find_files(pattern: str | os.PathLike[str], folder: Path) -> list[Path]:
    """The file of this name, or else those that match it as a glob, with part2 before part10."""
    given = Path(os.path.expanduser(pattern))  # noqa: PTH111 (pathlib's raises for a name such as ~data.csv)
    path = folder / given
    if os.path.isfile(path):  # noqa: PTH113 (pathlib's raises for a name that is too long)
        return [path]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError("This is a folder.", str(path), f'Name its files, as in "{given / "*.csv"}".')
    matches = [folder / name for name in glob.glob(str(given), root_dir=folder, recursive=True)]  # noqa: PTH207
    # Excel keeps a ~$ file beside an open workbook.
    files = [match for match in matches if match.is_file() and not match.name.startswith("~$")]
    if not files:
        beside = sorted(glob.glob("*", root_dir=path.parent))  # noqa: PTH207
        remedy = suggestion(path.name, beside) if beside else "Check the path."
        if re.search(r"[\b\t\n\f\r]" if os.sep == "\\" else r"[\b\t\n\f\r\\]", str(given)):
            remedy = (
                "Write paths with forward slashes. Between double quotes, a backslash changes the next "
                "letter."
            )
        raise InputError("There is no such file.", str(path), remedy)
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(file)))


@dataclass(frozen=True)
class File:
    """A file's content, out of its gzip, bzip2, xz or single-file zip wrapping if it has one."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def sha256(self) -> str:
        with self.path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def start(self, size: int) -> bytes:
        with self._opened() as stream:
            return stream.read(size)

    def pieces(self) -> Iterator[bytes]:
        size = 0
        with self._opened() as stream:
            while piece := stream.read(_PIECE_BYTES):
                size += len(piece)
                self.require_unpackable(size, limits.UNPACKED_BYTES)
                yield piece

    def content(self) -> bytes:
        whole = bytearray()
        for piece in self.pieces():
            whole += piece
            self.require_unpackable(len(whole), limits.IN_MEMORY_BYTES)
        return bytes(whole)

    def require_unpackable(self, size: int, limit: int) -> None:
        plausible = max(limits.SMALL_BYTES, limits.PACKING_RATIO * self.path.stat().st_size)
        limits.require_within(size, min(limit, plausible), "unpacked bytes for this file", str(self))

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        try:
            with ExitStack() as stack:
                stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
                magic = stream.read(10)
                stream.seek(0)
                if magic.startswith(b"\x1f\x8b"):
                    stream = cast(IO[bytes], stack.enter_context(gzip.open(stream)))
                elif re.match(rb"BZh[1-9]1AY&SY", magic):
                    stream = cast(IO[bytes], stack.enter_context(bz2.open(stream)))
                elif magic.startswith(b"\xfd7zXZ\0"):
                    stream = cast(IO[bytes], stack.enter_context(lzma.open(stream)))
                elif magic.startswith(b"PK\x03\x04"):
                    archive = stack.enter_context(zipfile.ZipFile(self.path))
                    if _WORKBOOK_MEMBERS.isdisjoint(archive.namelist()):
                        stream = stack.enter_context(self._only_member(archive))
                yield stream
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            cause = f"The file cannot be read: {getattr(error, 'strerror', None) or error}."
            raise InputError(cause, str(self), "Check its permissions, or download it again.") from None

    def _only_member(self, archive: zipfile.ZipFile) -> IO[bytes]:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if len(names) != 1:
            cause = f"The archive holds {len(names)} files, not one: {listed(names)}."
            raise InputError(cause, str(self), "Unpack it, and name the files to read.")
        try:
            return archive.open(names[0])
        except RuntimeError as error:
            raise InputError(f"The archive cannot be opened: {error}.", str(self), "Unpack it.") from None
