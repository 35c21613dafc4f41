"""From a file's bytes to blocks of whole lines in UTF-8."""

import codecs
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from emameasure._common.errors import InputError
from emameasure._data.readers import limits
from emameasure._data.readers.files import File

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258",
    "cp874", "cp932", "gbk", "cp949", "cp950",
)  # fmt: skip


@dataclass(frozen=True)
class Text:
    file: File
    encoding: str
    assumed: bool = False  # nothing in the file or the study confirms the encoding

    def blocks(self) -> Iterator[bytes]:
        rest = b""
        for piece in self.pieces():
            block = rest + piece
            # A final carriage return may be the first half of a Windows line end.
            end = (block.rfind(b"\n") + 1) or (block.rfind(b"\r", 0, -1) + 1)
            rest = block[end:]
            limits.require_within(len(rest), limits.LINE_BYTES, "bytes in a line", str(self.file))
            if end:
                yield block[:end]
        if rest:
            yield rest

    def lines(self) -> Iterator[str]:
        for block in self.blocks():
            yield from io.TextIOWrapper(io.BytesIO(block), "utf-8", newline="")

    def pieces(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self.encoding)()
        try:
            for number, piece in enumerate(self.file.pieces()):
                if self.encoding == "utf-8" and piece.isascii() and not decoder.getstate()[0]:
                    yield piece
                else:
                    yield decoder.decode(piece).removeprefix("" if number else "\ufeff").encode()
            decoder.decode(b"", final=True)
        except UnicodeError:
            raise self._undecodable() from None

    def _undecodable(self) -> InputError:
        line = 1
        for text in codecs.iterdecode(self.file.pieces(), self.encoding, "replace"):
            line += text.partition("\ufffd")[0].count("\n")
            if "\ufffd" in text:
                break
        return InputError(
            f"Some bytes are not {self.encoding} text: the file has another encoding, or mixes two.",
            f"{self.file}, line {line}",
            'Retype that character, export the file again as UTF-8, or set encoding, such as "cp1252".',
        )


def open_text(file: File, declared: str | None, words: Sequence[str]) -> Text:
    """Find a file's encoding. `words` that the study expects in it can tell code pages apart."""
    start = file.start(4096)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return Text(file, encoding)
    if declared:
        encoding = _known_encoding(declared, start)
        # A study's code page may meet a later file in UTF-8, which single-byte text never is by chance.
        single_byte = encoding.startswith(("cp125", "iso8859", "mac-"))
        return Text(
            file, "utf-8" if single_byte and _first_piece_not_utf8(file.pieces()) is None else encoding
        )
    if wide := _unmarked_utf16(start):
        return Text(file, wide)
    if start.count(0) > len(start) / 20 or start.startswith((b"%PDF", b"\x89PNG", b"RDX", b"X\n\0")):
        remedy = "Export the data as CSV, xlsx, SPSS, Stata, Parquet or JSON."
        raise InputError("This is not a kind of file that can be read.", str(file), remedy)
    foreign = _first_piece_not_utf8(file.pieces())
    if foreign is None or _mostly_utf8(foreign):
        return Text(file, "utf-8")
    return _in_code_page(file, foreign, words)


def _known_encoding(name: str, start: bytes) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"{name!r} is not a known encoding.", "encoding", 'Try "utf-8" or "cp1252".'
        ) from None
    encoding = codecs.lookup(name).name
    return (_unmarked_utf16(start) or "utf-16-le") if encoding == "utf-16" else encoding


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_piece_not_utf8(pieces: Iterable[bytes]) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    for piece in pieces:
        try:
            if not piece.isascii() or decoder.getstate()[0]:
                decoder.decode(piece)
        except UnicodeDecodeError:
            return piece
    return decoder.getstate()[0] or None


def _mostly_utf8(piece: bytes) -> bool:
    """Read in a code page, a file that is UTF-8 but for a few bytes would spell one name in two ways."""
    text = piece.decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= broken


def _in_code_page(file: File, piece: bytes, words: Sequence[str]) -> Text:
    sample = b"\n".join(dict.fromkeys(line for line in piece.splitlines() if not line.isascii()))
    telling = [word.casefold() for word in words if not word.isascii()]

    def found(page: str) -> int:
        text = sample.decode(page, "replace").casefold()
        return sum(word in text for word in telling)

    if telling and found(confirmed := max(_CODE_PAGES, key=found)):
        return Text(file, confirmed)
    return Text(file, _likeliest_page(sample), assumed=True)


def _likeliest_page(sample: bytes) -> str:
    western = sample.decode("cp1252", "replace")
    accents = [at for at, letter in enumerate(western[:100_000]) if not letter.isascii()]
    # Western words have an accent here and there; other scripts come as runs of high bytes.
    runs = sum(not western[at + 1 : at + 2].isascii() for at in accents)
    if runs < len(accents) / 3 and "\ufffd" not in western:
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(
        dict.fromkeys(word for word in sample.replace(b",", b" ").split() if not word.isascii())
    )
    best = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
