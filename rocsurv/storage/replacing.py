"""Writing a file whole or not at all. It may hold patient data, so it stays as private as it was."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rocsurv.errors import RocsurvError, warn

_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yields a file beside `path`, which is then renamed. A link stays, and its target is replaced."""
    target, old = _find_target(path)
    draft = target.with_name(f".rocsurv-{secrets.token_hex(8)}.tmp")
    mode = 0o666 if old is None else 0o600
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if old is not None and hasattr(os, "fchown"):
                _copy_access(target, old, file.fileno())
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _find_target(path: str | os.PathLike[str]) -> tuple[Path, os.stat_result | None]:
    refusal = f"Cannot save to {os.fspath(path)!r}"
    advice = "Give a file name in a folder that exists."
    given = os.path.expanduser(path)
    try:
        old = os.stat(given)
    except FileNotFoundError:
        old = None
    except PermissionError:
        raise
    except (OSError, ValueError) as error:  # a loop of links, or a name that no file can have
        raise RocsurvError(f"{refusal} ({error}). {advice}") from error
    if old is not None and not stat.S_ISREG(old.st_mode):
        raise RocsurvError(f"{refusal}, which is a folder, pipe, socket or device. {advice}")
    target = Path(given).resolve()
    if not target.parent.is_dir() or target.is_dir():
        raise RocsurvError(f"{refusal}. {advice}")
    return target, old


def _copy_access(target: Path, old: os.stat_result, draft: int) -> None:
    mode, access_list = old.st_mode & 0o777, _access_list(target)
    try:
        if os.fstat(draft).st_gid != old.st_gid:
            os.fchown(draft, -1, old.st_gid)
        if access_list is not None:
            os.setxattr(draft, _ACCESS_LIST, access_list)
        elif _access_list(draft) is not None:  # handed down by the folder
            os.removexattr(draft, _ACCESS_LIST)
    except OSError:
        # Under another group, anyone may pass from "group" to "others" or back.
        plain = access_list is None and _access_list(draft) is None
        shared = mode & (mode >> 3) & 0o7 if plain else 0
        narrowed = mode & 0o700 | shared << 3 | shared
        if narrowed != mode:
            warn(
                f"{str(target)!r} could not keep its group or access list, so its mode is now {narrowed:04o} "
                f"and not {mode:04o}. To share it again, use chgrp and chmod."
            )
        mode = narrowed
    os.fchmod(draft, mode)
    with suppress(OSError):  # only an administrator can give a file away
        os.fchown(draft, old.st_uid, -1)


def _access_list(file: Path | int) -> bytes | None:
    try:
        return os.getxattr(file, _ACCESS_LIST) if hasattr(os, "getxattr") else None
    except OSError as error:
        if error.errno in (errno.ENODATA, errno.ENOTSUP):
            return None
        raise
