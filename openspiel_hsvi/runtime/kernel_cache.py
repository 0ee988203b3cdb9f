"""Machine code on disk. A cache that is damaged, full or unwritable costs only time.

It stands in for numba's own, which trusts its files, reads no folder that it cannot write, and lets
two processes give one file to different signatures. Here an entry is named after all that its code
depends on, is written in one step, and carries a checksum.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from openspiel_hsvi.runtime import one_time

_SUBFOLDER = "openspiel_hsvi"
# Those of numba's settings that change the code.
_SETTINGS = "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"


class KernelCache(NullCache):
    """The entries of one kernel: for each, the code in `.nbc`, and its key as text in `.nbi`."""

    def __init__(self, function: Any, sources: str | None) -> None:
        """`sources` is a digest of the kernel's source files. Without one, nothing is stored."""
        self._name = f"{function.__module__}.{function.__name__}".removeprefix(f"{_SUBFOLDER}.")
        self._file, self._sources = Path(function.__code__.co_filename).absolute(), sources
        self.used: set[Path] = set()  # the folders that hold the entries which this process has
        self.failure: str | None = None  # why an entry could not be stored

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        key = self._key(signature, context.codegen())
        for folder in self._folders() if self._sources else ():
            with contextlib.suppress(Exception):  # Whatever is wrong with it, compiling mends it.
                if code := _read(folder, self._stem(key), key):
                    result = CompileResult._rebuild(context, *pickle.loads(code))
                    self.used.add(folder)
                    return result
            if _is_writable(folder):
                break
        one_time.announce(True)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        folder = next(filter(_is_writable, self._folders()), None)
        if self._sources is None:
            self.failure = f"the source of {self._name} cannot be read"
        elif result.library.has_dynamic_globals:
            self.failure = f"{self._name} holds addresses of this process"
        elif folder is None:
            self.failure = f"none of {', '.join(map(str, self._folders()))} can be written"
        else:
            key, code = self._key(signature, result.codegen), dumps(result._reduce())
            try:
                _write(folder / f"{self._stem(key)}.nbc", _checksum(key, code) + code)
                _write(folder / f"{self._stem(key)}.nbi", key)
                self.used.add(folder)
            except OSError as error:
                self.failure = f"{folder}: {error.strerror}"

    def _folders(self) -> Iterator[Path]:
        """Numba's, in its order. They are read up to the first writable one, which is written."""
        if numba.config.CACHE_DIR:
            yield Path(numba.config.CACHE_DIR, _SUBFOLDER)
        yield self._file.parent / "__pycache__"
        yield Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, _SUBFOLDER)

    def _key(self, signature: Any, codegen: Any) -> bytes:
        versions = [
            f"{library.__name__} {library.__version__}" for library in (numba, llvmlite, np)
        ]
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        parts = self._name, self._sources, signature, python, versions, settings
        return "".join(f"{part}\n" for part in (*parts, codegen.magic_tuple())).encode()

    def _stem(self, key: bytes) -> str:
        return f"{self._name}-{hashlib.sha256(key).hexdigest()[:16]}"


def _checksum(key: bytes, code: bytes) -> bytes:
    return hashlib.sha256(key + code).digest()


def _read(folder: Path, stem: str, key: bytes) -> bytes | None:
    """The entry's code, if it is whole. LLVM would crash on damaged code, or run it."""
    index, data = folder / f"{stem}.nbi", folder / f"{stem}.nbc"
    if not (index.is_file() and data.is_file() and index.read_bytes() == key):
        return None
    content = data.read_bytes()
    checksum, code = content[:32], content[32:]
    return code if checksum == _checksum(key, code) else None


def _write(path: Path, content: bytes) -> None:
    # Not `tempfile`, whose files only their owner can read: an image runs as another user.
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
