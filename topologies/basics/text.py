"""Decodes users' text files, and suggests what a misspelt word may have meant."""

import codecs
import contextlib
import difflib
import os
import re
import stat
from collections.abc import Collection, Iterable
from pathlib import Path

from topologies.errors import TopologyError, quoted

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PACKED = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
}
# In capitals, to tell it from the same name in an XML declaration.
_GUESS = "CP1252"
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)["']""")
# Python decodes these too, but no file is saved in them.
_NOT_FOR_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")
# Bytes examined to tell UTF-16 and UTF-32 without a mark. Of those, at least one in so many is a
# zero in the same half of a pair; with fewer, the file is UTF-8 with a few stray zeros.
_HEAD_BYTES, _BYTES_PER_ZERO = 4096, 16
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: str | os.PathLike[str], *, max_bytes: int) -> str:
    """Read a text file however it was saved, with "\\n" line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is taken as Windows-1252, unless an
    XML declaration names its encoding.
    """
    try:
        return decode(read_bytes(Path(path), max_bytes))[0]
    except TopologyError as error:
        raise TopologyError(f"{path}: {error}") from None


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A suffix for an error message that offers the nearest choice, or "" if none is near.

    >>> did_you_mean("buterfly", ["butterfly", "line"])
    "; did you mean 'butterfly'?"
    """
    folded = {choice.casefold(): choice for choice in sorted(choices)}
    nearest = difflib.get_close_matches(word[:200].casefold(), folded, n=1)
    return f"; did you mean {folded[nearest[0]]!r}?" if nearest else ""


def unknown_choice(what: str, word: object, choices: Collection[str], *, key: str) -> TopologyError:
    """The error for a word that is none of the choices. It offers the nearest one, or else all."""
    hint = did_you_mean(str(word), choices) or f"; the {what}s are {', '.join(choices)}"
    return TopologyError(f"unknown {what} {quoted(word)}{hint}", key=key)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        # Opening a pipe would wait for a writer, so the kind of file is checked first.
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            with path.open("rb") as file:
                data = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise TopologyError("no such file") from None
    except OSError as error:
        raise TopologyError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise TopologyError("is not a valid file name") from None
    if not stat.S_ISREG(mode):
        kind = "a directory" if stat.S_ISDIR(mode) else "a pipe or a device"
        raise TopologyError(f"is {kind}, not a regular file")
    if len(data) > max_bytes:
        raise TopologyError(f"is larger than the limit of {max_bytes:,} bytes")
    return data


def decode(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding is only a guess."""
    for magic, kind in _PACKED.items():
        if data.startswith(magic):
            raise TopologyError(f"is not text but {kind}")
    if data.startswith((b"ustar\0", b"ustar  \0"), 257):
        raise TopologyError("is not text but a tar archive; unpack it first")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is not None:
        return _decode_as(data, encoding, marked), False
    for likely in [marked] if marked else _likely_encodings(data):
        if likely == _GUESS:
            _refuse_damaged_utf8(data)
        with contextlib.suppress(UnicodeError, LookupError):
            return _tidied(data.decode(likely)), likely == _GUESS
    if marked:
        raise TopologyError(f"starts as {marked.upper()} text, but is damaged or cut short")
    raise TopologyError(
        "is not a text file, or has an unknown encoding; save it as UTF-8", key="encoding"
    )


def _decode_as(data: bytes, encoding: str, marked: str | None) -> str:
    try:
        name = codecs.lookup(str(encoding).strip()).name
        if name in _NOT_FOR_FILES:
            raise LookupError
        if marked and not name.startswith(marked):
            raise TopologyError(f"is marked as {marked.upper()}, not {name}", key="encoding")
        return _tidied(data.decode(marked or name))
    except TopologyError as error:
        raise TopologyError(str(error), key="encoding") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise TopologyError(f"line {line}: is not {name} text", key="encoding") from None
    except (LookupError, ValueError):
        message = f"unknown encoding {quoted(encoding)}; expected one such as 'cp1251'"
        raise TopologyError(message, key="encoding") from None


def _tidied(text: str) -> str:
    """Unify the line ends, and refuse control characters, which show that this is no text."""
    # DOS tools end a file with Ctrl-Z, and tools that prepend a mark may do so twice.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    # BRITE's C++ generator ends the description of each model with a zero byte.
    header, mark, rest = text.partition("\nNodes:")
    if mark and "Topology:" in header:
        text = header.replace("\0", "") + mark + rest
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise TopologyError(
            f"is not a text file: line {line} holds the control character {control[0]!r}"
        )
    return text


def _refuse_damaged_utf8(data: bytes) -> None:
    """Read as Windows-1252, UTF-8 with a stray byte would have every accented letter garbled."""
    text = data.decode("utf-8", errors="replace")
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", errors="ignore")) - invalid
    if valid >= invalid:
        line = text.count("\n", 0, text.find("\ufffd")) + 1
        message = f"line {line}: mixes UTF-8 with another encoding; save it as UTF-8"
        raise TopologyError(message, key="encoding")


def _likely_encodings(data: bytes) -> list[str]:
    head = data[:_HEAD_BYTES]
    if b"\0" not in head:
        declared = _XML_ENCODING.match(head)
        if declared and not declared[1].lower().startswith(b"utf"):
            return ["utf-8", declared[1].decode().lower(), _GUESS]
        return ["utf-8", _GUESS]
    # Separators and digits are ASCII in every script: their zero bytes show the byte order.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if _BYTES_PER_ZERO * max(even, odd) < len(head) or even + odd < 2:
        return ["utf-8"]
    order = "le" if odd > even else "be"
    return ["utf-32-le", "utf-32-be", f"utf-16-{order}"]
