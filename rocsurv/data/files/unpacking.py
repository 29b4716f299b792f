"""The bytes of a local file, with any compression undone."""

import io
import os
import re
import zipfile
from dataclasses import replace
from pathlib import PurePosixPath

from rocsurv.data.files import limits
from rocsurv.data.files.libraries import failures_named
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report
from rocsurv.data.tables.rfiles import COMPRESSIONS
from rocsurv.errors import RocsurvError, did_you_mean

ZIP = b"PK\x03\x04"
_MAX_LAYERS = 2  # as in a zip archive of .rds files


def local_bytes(path: str) -> bytes:
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", path):
        raise RocsurvError("It is a URL, and only local files are read. Download it first.")
    try:
        path = os.path.expanduser(path)
        size = os.stat(path).st_size
        if not os.path.isfile(path):
            raise RocsurvError("It is a device, a pipe or a folder. Give the path of one file.")
        limits.check_bytes(size)
        with open(path, "rb") as file:
            return file.read(size)
    except RocsurvError:
        raise
    except FileNotFoundError:
        raise RocsurvError(_not_found(path)) from None
    except (OSError, ValueError) as error:
        raise RocsurvError(f"It cannot be opened ({getattr(error, 'strerror', error)}).") from None


def _not_found(path: str) -> str:
    folder, name = os.path.split(os.path.abspath(path))
    try:
        return f"There is no such file in {folder}.{did_you_mean(name, os.listdir(folder))}"
    except OSError:
        return f"There is no folder {folder}."


def unpacked(content: bytes, limit: int, options: Options, report: Report) -> tuple[bytes, Options]:
    """Undo any compression, and return the options that are still unused. A workbook stays packed."""
    for _ in range(_MAX_LAYERS + 1):
        if kind := next((x for x, (start, _) in COMPRESSIONS.items() if re.match(start, content)), None):
            with failures_named(f"a {kind} file"), COMPRESSIONS[kind][1](io.BytesIO(content)) as stream:
                content = stream.read(limit + 1)
            limits.check_unpacked(len(content), limit)
            report.source.append(kind)
        elif content.startswith(ZIP) and not _is_office_file(archive := open_zip(content)):
            content, options = _member(archive, limit, options, report)
        else:
            return content, options
    raise RocsurvError(f"It is compressed more than {_MAX_LAYERS} times over. Unpack it first.")


def open_zip(content: bytes) -> zipfile.ZipFile:
    limits.check_count(content.count(b"PK\x01\x02"), limits.MAX_FILES, "packed files")
    with failures_named("a zip archive or a workbook"):
        return zipfile.ZipFile(io.BytesIO(content))


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Read a packed file up to the size that the archive declares, which the caller has checked."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # zipfile puts no bound on what the other methods give.
        raise RocsurvError("It is a zip archive with an unusual kind of compression. Unpack it first.")
    with failures_named("a zip archive or a workbook"), archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _is_office_file(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def _member(archive: zipfile.ZipFile, limit: int, options: Options, report: Report) -> tuple[bytes, Options]:
    members = {
        member.filename: member
        for member in archive.infolist()
        if not member.filename.endswith("/") and not PurePosixPath(member.filename).name.startswith(".")
    }
    # With one file in the archive, table= may name a sheet of that file.
    is_for_archive = len(members) > 1 or options.table in members
    name = options.choose_table(members, "files") if is_for_archive or not members else next(iter(members))
    limits.check_unpacked(members[name].file_size, limit)
    report.source.append(f"{name!r} in a zip archive")
    left = replace(options, table=None, is_table_used=len(members) > 1) if is_for_archive else options
    return read_member(archive, members[name]), left
