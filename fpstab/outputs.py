"""Write files so that a failure never damages the one that was there."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fpstab.errors import InputError

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike) -> None:
    """Raise an `InputError` now if a file could not be written there after a long run."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.resolve().parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    if target.is_file() or not target.exists():
        try:
            with tempfile.TemporaryFile(dir=target.resolve().parent, buffering=0) as probe:
                probe.write(b"\0")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def require_apart(path: PathLike, others: Iterable[PathLike | None]) -> None:
    """Raise an `InputError` if writing to `path` would replace one of the other files."""
    for other in filter(None, others):
        if Path(path).expanduser().resolve() == Path(other).expanduser().resolve():
            raise InputError(f"cannot write {path}: this command also needs that file")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; once it is written, it becomes `path`."""
    require_writable(path)
    target = Path(path).expanduser()
    is_device = target.exists() and not target.is_file()  # is written to, never replaced
    folder = Path(tempfile.gettempdir()) if is_device else target.resolve().parent
    scratch = folder / f".fpstab-{secrets.token_hex(6)}{target.suffix}"
    try:
        yield scratch
        with scratch.open("r+b") as written:
            if is_device:
                with target.open("wb") as device:
                    shutil.copyfileobj(written, device)
                return
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target.resolve())
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        scratch.unlink(missing_ok=True)
