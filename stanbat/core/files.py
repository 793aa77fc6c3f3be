"""How a user names a file and its columns, and writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from stanbat.core.errors import StorageError

PathLike = str | os.PathLike[str]
# By role, a title or a position from 0. A list names columns that are each a cell's capacity.
Columns = Mapping[str, str | int | list[str] | list[int]]
_HELD = "another program, such as Excel, may have it open"


def _writable(path: PathLike) -> Path:
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise StorageError(f"Cannot write {path}: it is a folder or a device. Give a file name.")
    if not target.parent.is_dir():
        raise StorageError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    if not all(os.access(p, os.W_OK) for p in (target.parent, target) if p.exists()):
        raise StorageError(f"Cannot write {path}: it is read-only. Choose another place.")
    return target


def check_destination(path: PathLike) -> Path:
    """The file that `path` names, if it can be written. Worth calling before long work."""
    target = _writable(path)
    try:
        target.open("rb+").close()  # Windows shows a lock in no other way
    except FileNotFoundError:
        pass
    except OSError as error:
        raise StorageError(
            f"Cannot write {path} ({error.strerror}): {_HELD}. Close it, or choose another name."
        ) from None
    return target


def _put_in_place(scratch: Path, target: Path) -> None:
    """If the target was locked while the work went on, the work is kept beside it."""
    try:
        os.replace(scratch, target)
    except PermissionError:
        kept = scratch.rename(target.with_stem(f"{target.stem}-{secrets.token_hex(3)}"))
        raise StorageError(f"Cannot replace {target}: {_HELD}. The new file is {kept}.") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a scratch file, which takes the place of `path` only if the block succeeds."""
    target = _writable(path)
    scratch = target.with_name(f".stanbat-{secrets.token_hex(6)}.part")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        _put_in_place(scratch, target)
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> Path:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
    return Path(path)
