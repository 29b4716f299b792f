"""The container of a saved model: a zip file of `model.json` and NumPy arrays. Nothing in it is run."""

import io
import json
import math
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from rocsurv.errors import RocsurvError
from rocsurv.models.memory import check_memory

_HEADER = "model.json"
_FORMAT_NAME = "rocsurv model"
FORMAT_VERSION = 1

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]

# What zipfile, json and NumPy raise on bytes that are not what they should be.
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
    OSError,
    SyntaxError,
)


def write_archive(path: str | os.PathLike[str], header: Header, arrays: Arrays) -> None:
    """Write beside `path` and then rename, so that a failure leaves any older file whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or target.is_dir():
        raise RocsurvError(f"Cannot save to {os.fspath(path)!r}. Give a file name in a folder that exists.")
    draft = target.with_name(f".rocsurv-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():  # it holds patient data, so it must stay as private as it was
                os.chmod(draft, target.stat().st_mode & 0o777)
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(
                    _HEADER, json.dumps({"format": _FORMAT_NAME, "version": FORMAT_VERSION} | header)
                )
                for name, array in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(
                            member, np.ascontiguousarray(array), (1, 0), allow_pickle=False
                        )
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read_archive(path: str | os.PathLike[str]) -> tuple[Header, Arrays]:
    name = repr(os.fspath(path))
    foreign = RocsurvError(
        f"{name} is not a rocsurv model. load reads only files written by a fit's save method."
    )
    with open(Path(path).expanduser(), "rb") as file:
        start = file.read(4)
        if start != b"PK\x03\x04"[: len(start)]:
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(member.file_size for member in archive.infolist())
                check_memory(f"Loading {name}", 2 * size, "Load it on a larger machine.")
                header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else None
                if not isinstance(header, dict) or header.get("format") != _FORMAT_NAME:
                    raise foreign
                check_version(header, name)
                members = [member for member in archive.namelist() if member.endswith(".npy")]
                return header, {
                    member[: -len(".npy")]: _parse_array(archive.read(member)) for member in members
                }
        except RocsurvError:
            raise
        except _UNREADABLE as error:
            raise RocsurvError(f"{name} is truncated or damaged ({error}). Copy or save it again.") from error


def check_version(header: Header, name: str) -> None:
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise RocsurvError(f"{name} is damaged: it has no format version. Copy or save it again.")
    if version > FORMAT_VERSION:
        raise RocsurvError(
            f"{name} is in format {version}, from a newer rocsurv. This one reads up to format "
            f"{FORMAT_VERSION}: upgrade it."
        )


def _parse_array(content: bytes) -> np.ndarray:
    """Unlike `np.load`, this never allocates more than the bytes that are really there."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.hasobject or by_column or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array does not match its header")
    return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape).astype(dtype.newbyteorder("="))
