"""Writing a file in one step, so that a failure leaves any old one as it was."""

import contextlib
import gzip
import os
import re
import stat
import threading
from collections.abc import Iterable
from pathlib import Path

import psutil

from openspiel_hsvi.runtime.errors import InputError

# A draft's name ends in its process and its thread.
_DRAFT = re.compile(r"\..*\.hsvi-(\d{1,9})-\d+\.part")


def write_text(path: Path, text: str) -> None:
    """Writes UTF-8, gzipped if the name ends in `.gz`."""
    data = text.encode()
    if path.suffix.lower() == ".gz":
        data = gzip.compress(data, mtime=0)
    write_bytes(path, data)


def write_bytes(path: Path, data: bytes) -> None:
    write_pieces(path, [data])


def write_pieces(path: Path, pieces: Iterable[bytes]) -> None:
    """Writes the pieces to a draft and renames it, so that a crash leaves no half-written file."""
    path = Path(os.path.realpath(path)) if path.is_symlink() else path
    require_writable(path)
    draft = path.with_name(f".{path.name[:48]}.hsvi-{os.getpid()}-{threading.get_ident()}.part")
    try:
        _remove_dead_drafts(path.parent)
        old = path.stat() if path.exists() else None
        draft.unlink(missing_ok=True)
        try:
            mode = 0o666 if old is None else 0o600
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
            if old is not None:
                _copy_rights(old, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None


def cannot_write(path: str | Path, error: OSError) -> str:
    return f"cannot write {path}: {error.strerror}. Check the path."


def is_failure_to_write(message: str) -> bool:
    """Whether an error's message says that a file could not be written."""
    return message.startswith("cannot write ")


def require_writable(path: Path) -> None:
    """Refuses a path that cannot be written, before the work that is to go there."""
    if os.path.isdir(path):
        raise InputError(f"cannot write {path}: it is a folder. Name a file.")
    if not (os.path.isdir(path.parent) and os.access(path.parent, os.W_OK)):
        raise InputError(
            f"cannot write {path}: {path.parent} is no writable folder. Check the path."
        )
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"cannot write {path}: it is a device or a pipe. Name a file.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only. Name another file.")


def is_taken(path: Path) -> bool:
    """Whether writing there would destroy some content."""
    return os.path.isfile(path) and os.path.getsize(path) > 0


def _copy_rights(old: os.stat_result, draft: Path) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if draft.stat().st_gid != old.st_gid:
        try:
            os.chown(draft, -1, old.st_gid)
        except PermissionError:
            mode &= ~stat.S_IRWXG  # Another group must not get what the old one had.
    draft.chmod(mode)


def _remove_dead_drafts(folder: Path) -> None:
    with contextlib.suppress(OSError):
        for name in os.listdir(folder):
            if (found := _DRAFT.fullmatch(name)) and not psutil.pid_exists(int(found[1])):
                (folder / name).unlink(missing_ok=True)
