"""The container of a saved model: a zip file of `model.json` and NumPy arrays. Nothing in it is run."""

import copy
import io
import json
import math
import os
import zipfile
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rocsurv.core.machine.memory import check_memory
from rocsurv.core.saved import Arrays, Header
from rocsurv.errors import RocsurvError
from rocsurv.storage.replacing import replacing
from rocsurv.version import __version__

_HEADER = "model.json"
_FORMAT_NAME = "rocsurv model"
FORMAT_VERSION = 4
VERSIONS = {"version": FORMAT_VERSION, "rocsurv": __version__}

_PIECE = 2**20
_MOST_DEFLATION = 1032  # deflate cannot shrink anything further
_BYTES_PER_JSON_BYTE = 24  # at worst, once parsed
_LONGEST_ARRAY_HEADER = 10 + 2**16

# What zipfile and json raise on bytes that are not what they should be.
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError, RuntimeError, OSError)


def write_archive(path: str | os.PathLike[str], header: Header, arrays: Arrays) -> None:
    """Write the file under another name and then rename it, so that a failure leaves an older one whole."""
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_HEADER, json.dumps({"format": _FORMAT_NAME} | VERSIONS | header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def _opened(path: str | os.PathLike[str]) -> BinaryIO:
    name, source = repr(os.fspath(path)), Path(path).expanduser()
    if source.is_fifo() or source.is_char_device() or source.is_socket():  # opening one may wait for ever
        raise RocsurvError(f"{name} is a pipe, socket or device. Copy the model to a file, and load that.")
    return open(source, "rb")


def read_json(path: str | os.PathLike[str]) -> bytes | None:
    """Return the whole file if it starts as a JSON object does, and so may be an exported model."""
    with _opened(path) as file:
        if not (start := file.read(64)).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            return None
        needed = _BYTES_PER_JSON_BYTE * os.fstat(file.fileno()).st_size
        check_memory(f"Loading {os.fspath(path)!r}", needed, "Load it on a larger machine.")
        return start + file.read()


def read_archive(path: str | os.PathLike[str]) -> tuple[Header, Arrays]:
    name = repr(os.fspath(path))
    with _opened(path) as file:
        start = file.read(4)
        if start != b"PK\x03\x04"[: len(start)]:
            raise foreign(name)
        try:
            with zipfile.ZipFile(file) as archive:
                return _read_members(archive, name, os.fstat(file.fileno()).st_size)
        except RocsurvError:
            raise
        except _UNREADABLE as error:
            raise RocsurvError(f"{name} is truncated or damaged ({error}). Copy or save it again.") from error


def foreign(name: str) -> RocsurvError:
    return RocsurvError(
        f"{name} is not a rocsurv model. load reads only files written by export or by a fit's save method."
    )


def _read_members(archive: zipfile.ZipFile, name: str, file_size: int) -> tuple[Header, Arrays]:
    if _HEADER not in archive.namelist():
        raise foreign(name)
    members, text = archive.infolist(), archive.getinfo(_HEADER)
    _check_listing(members, file_size)
    needed = 2 * sum(member.file_size for member in members) + _BYTES_PER_JSON_BYTE * text.file_size
    check_memory(f"Loading {name}", needed, "Load it on a larger machine.")
    header = json.loads(_read_whole(archive, text))
    if not isinstance(header, dict) or header.get("format") != _FORMAT_NAME:
        raise foreign(name)
    check_version(header, name)
    return header, {
        member.filename.removesuffix(".npy"): _read_array(archive, member)
        for member in members
        if member.filename.endswith(".npy")
    }


def check_version(header: Header, name: str) -> None:
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise RocsurvError(f"{name} is damaged: it has no format version. Copy or save it again.")
    if version > FORMAT_VERSION:
        raise RocsurvError(
            f"{name} is in format {version}, from a newer rocsurv. This one reads up to format "
            f"{FORMAT_VERSION}: upgrade it."
        )


def _check_listing(members: list[zipfile.ZipInfo], file_size: int) -> None:
    # zipfile expands the other methods without bound, however little is asked for.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("it is compressed by a method that save does not use")
    if len({member.filename for member in members}) < len(members):
        raise ValueError("two members have one name")
    if sum(member.compress_size for member in members) > file_size or any(
        member.file_size > _MOST_DEFLATION * member.compress_size for member in members
    ):
        raise ValueError("it declares more than it can hold")


def _read_whole(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytearray:
    """Takes memory only for bytes that are both declared and really there."""
    probe, content = copy.copy(member), bytearray()
    probe.file_size += 1  # zipfile would stop at the declared size, and hide any excess
    with archive.open(probe) as stream:
        while piece := stream.read(min(_PIECE, probe.file_size)):
            content += piece
    if len(content) != member.file_size:
        raise ValueError(f"{member.filename} is not as long as it declares")
    return content


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        start = io.BytesIO(stream.read(_LONGEST_ARRAY_HEADER))
    shape, dtype = _read_array_header(start, member.filename)
    if math.prod(shape) * dtype.itemsize != member.file_size - start.tell():
        raise ValueError(f"{member.filename} does not match its header")
    values = np.frombuffer(_read_whole(archive, member), dtype, offset=start.tell())
    return values.reshape(shape).astype(dtype.newbyteorder("="))


def _read_array_header(stream: io.BytesIO, name: str) -> tuple[tuple[int, ...], np.dtype]:
    try:
        version = np.lib.format.read_magic(stream)
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
    except Exception as error:  # NumPy hands the text to Python's parsers, which raise all sorts
        raise ValueError(f"{name} has a malformed header") from error
    is_plain = dtype.kind in "biufcmMSU" and dtype.itemsize > 0
    if version != (1, 0) or by_column or not is_plain or any(type(n) is not int or n < 0 for n in shape):
        raise ValueError(f"{name} is not an array that save writes")
    return shape, dtype
