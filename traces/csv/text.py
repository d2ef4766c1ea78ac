"""A text file as blocks of lines, however it was saved and however long it is."""

import codecs
import gzip
import io
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from intersample.core.errors import InputError

BLOCK = 2**19  # characters read at once
LONGEST_LINE = 2**24
_FOREIGN = {
    b"ULog\x01": "a PX4 ULog. Convert it with pyulog's ulog2csv.",
    b"MATLAB 5.0 MAT-file": "a MAT-file. Write it as CSV with writetable.",
    b"MATLAB 7.3 MAT-file": "a MAT-file. Write it as CSV with writetable.",
    b"TDSm": "a TDMS file. Export it as CSV or .lvm.",
    b"PK\x03\x04": "a workbook or an archive, not a text file. Save it as CSV.",
}
_NOT_TEXT = "not a text file, or cut within a character. Save it as UTF-8."


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252"), error.end


codecs.register_error("intersample-cp1252", _as_windows)


def line_blocks(path: Path) -> Iterator[list[str]]:
    """Yield the lines, each with its end. The last has none if the file was cut within it."""
    try:
        with path.open("rb") as file:
            stream: Any = gzip.open(file) if file.peek(2).startswith(b"\x1f\x8b") else file  # noqa: SIM115
            head = stream.peek(32)[:32]
            for magic, kind in _FOREIGN.items():
                if head.startswith(magic):
                    raise InputError(f"is {kind}")
            encoding = json.detect_encoding(head)  # by its mark, or by where the zeros are
            errors = "intersample-cp1252" if encoding.startswith("utf-8") else "strict"
            yield from _blocks(io.TextIOWrapper(stream, encoding, errors))
    except UnicodeError:
        raise InputError(_NOT_TEXT) from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def _blocks(stream: io.TextIOBase) -> Iterator[list[str]]:
    while text := stream.read(BLOCK):
        text += stream.readline(LONGEST_LINE)
        while text.count('"') % 2 and len(text) < 2 * BLOCK and (more := stream.readline(BLOCK)):
            text += more  # a quoted cell may hold line ends
        if not text.endswith("\n"):
            if stream.read(1).strip("\0"):
                raise InputError(f"has a line longer than the limit of {LONGEST_LINE} characters.")
            # A power cut leaves zeros, and some Windows tools append Ctrl-Z.
            text = text.rstrip("\0\x1a")
        if "\0" in text:
            raise InputError(_NOT_TEXT)
        yield list(io.StringIO(text.replace("\ufeff", "")))
