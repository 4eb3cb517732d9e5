"""The one place where files are decoded, and the one where they are written."""

from __future__ import annotations

import codecs
import os
import secrets
import stat
from pathlib import Path

from ccpa_ros.errors import CcpaError
from ccpa_ros.files.limits import MEGABYTE

PathLike = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of a line end, a space or a minus sign.
_LOOKALIKES = (
    ("\r\n", "\n"),
    ("\r", "\n"),
    ("\ufeff", ""),
    ("\u200b", ""),
    ("\u00a0", " "),
    ("\u202f", " "),
    ("\u2212", "-"),
)


class FileError(CcpaError):
    """A file that cannot be read, understood or written.

    Attributes:
        file: Its path, as it was given.
        line: Counted from 1, if the fault has one.
        key: The key or column at fault, such as ``robots[0].noise``, if there is one.
        problem: What is wrong, and how to mend it.
    """

    def __init__(
        self, file: PathLike, problem: str, line: int | None = None, key: str | None = None
    ) -> None:
        self.file, self.problem, self.line, self.key = os.fspath(file), problem, line, key
        place = self.file if line is None else f"{self.file}, line {line}"
        super().__init__(plain(": ".join(filter(None, (place, key, problem)))))

    def __reduce__(self) -> tuple[type[FileError], tuple[str, str, int | None, str | None]]:
        return type(self), (self.file, self.problem, self.line, self.key)


def plain(text: str) -> str:
    """Spell out control characters, so that text from a file cannot steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def read_text(path: PathLike, limit: int) -> str:
    """Read at most ``limit`` bytes of text, however it was saved; lines end in ``\\n``."""
    try:
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except IsADirectoryError:
        raise FileError(path, "is a folder; name a file in it") from None
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from None
    if len(content) > limit:
        raise FileError(path, f"is larger than the limit of {limit // MEGABYTE} MB")
    text = _decode(content).rstrip("\x00\x1a")
    if "\x00" in text:
        raise FileError(path, "is not a text file; save it as plain text (UTF-8)")
    for typed, meant in _LOOKALIKES:
        text = text.replace(typed, meant)
    return text


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Keys, names and numbers are ASCII, so a wrong guess can only garble a comment.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def check_writable(path: PathLike) -> None:
    """Refuse now, before any long work, a path that `write_whole` is sure to fail on."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(target):
        raise FileError(path, "is a folder; name a file in it")
    if _is_stream(path):
        return
    if not os.path.isdir(target.parent):
        raise FileError(path, f"cannot be written: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise FileError(path, f"cannot be written: the folder {target.parent} is read-only")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise FileError(path, "cannot be written: the file is read-only")


def write_whole(path: PathLike, content: bytes) -> None:
    """Write all of ``content``, or leave what was at ``path`` untouched."""
    check_writable(path)
    try:
        if _is_stream(path):
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(path, f"cannot be written: {error.strerror}") from None


def _is_stream(path: PathLike) -> bool:
    """Whether ``path`` is a pipe or a device, such as /dev/null, which must not be replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".ccpa-{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
