"""From a file as any program saved it to plain text. Every reader starts here."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path

from scanner.errors import InputError, notice

PathLike = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV or plain text",
    b"\x89HDF": "an HDF5 file, such as a map, where a text file is needed",
    b"{\\rtf": "rich text; save it as plain text",
}
# Code pages differ only outside ASCII, and there only Greek parameter names carry meaning.
_PAGES_WITH_GREEK = ("cp932", "gbk", "cp949", "cp950", "cp1253")
_GREEK_NAME = re.compile(r"(?<![A-Za-z\x80-\U0010ffff])[αβγδεηκλμνρστω](?![A-Za-z\x80-\U0010ffff])")
_ESCAPED_TO_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def locate(name: PathLike, base: Path | None = None) -> Path:
    """The file that `name` means when it is written in a file in the folder `base`."""
    written = os.path.expanduser(name)  # noqa: PTH111 (the pathlib form raises for an unknown user)
    path = (base or Path()) / written
    from_windows = (base or Path()) / written.replace("\\", "/")
    return from_windows if not is_present(path) and is_present(from_windows) else path


def is_present(path: Path) -> bool:
    """Unlike `Path.exists`, this answers for an impossible name too."""
    return os.path.exists(path)  # noqa: PTH110


def read_text(path: PathLike) -> str:
    """The file's text, with "\\n" line ends and every line at its original number."""
    try:
        data = Path(path).read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except FileNotFoundError:
        if re.search(r"[\x00-\x1f]", str(path)):
            raise InputError(f"{str(path)!r}: there is no such file; write / for \\ in a path") from None
        raise InputError(f"{path}: there is no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder, where a file is needed") from None
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    text = normalise_text(decode(data, str(path)))
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def decode(data: bytes, origin: str) -> str:
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{origin}: this is {kind}")
    encoding = _wide_encoding(data)
    if encoding is None and b"\0" in data:
        raise InputError(f"{origin}: this is not a text file")
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{origin}: the {encoding.upper()} text is damaged or cut short") from None
    text, page = _from_code_page(data)
    notice(f"{origin}: not UTF-8, so read in the Windows code page {page}")
    return text


def normalise_text(text: str) -> str:
    """One kind of line end, no invisible marks, and no code fence from a copied snippet."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    for invisible in "\ufeff\u200b":
        text = text.replace(invisible, "")
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text


def _wide_encoding(data: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside each ASCII character.
    even, odd = data[:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 20 * low.count(0) < len(low):
            return encoding
    return None


def _from_code_page(data: bytes) -> tuple[str, str]:
    # Valid UTF-8 sequences are kept, for a file may have been edited on two systems.
    western = data.decode("utf-8", "surrogateescape").translate(_ESCAPED_TO_WESTERN)
    if not _GREEK_NAME.search(western):
        for page in _PAGES_WITH_GREEK:
            try:
                text = data.decode(page)
            except UnicodeDecodeError:
                continue
            # Japanese is told by its kana: read as Western text, some would end in a backslash.
            if _GREEK_NAME.search(text) or (page == "cp932" and re.search("[ぁ-ヶ]{2}", text)):
                return text, page
    return western, "cp1252"
