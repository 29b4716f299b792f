"""Model files that are not what they declare, and the places that a model is saved to."""

import json
import os
import stat
import struct
import sys
import tracemalloc
import zipfile
import zlib

import pytest

import rocsurv
from rocsurv import RocsurvError, RocsurvWarning, load, rocTree
from tests.cohorts import two_groups

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's kinds of file")
ACCESS_LIST = "system.posix_acl_access"


@pytest.fixture(scope="module")
def fit():
    return rocTree("Surv(time, status) ~ x", two_groups(0, 60, 3), ensemble=False, seed=1, n_jobs=1)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "model")
    return tmp_path / "model"


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def repack(path, changed, method=zipfile.ZIP_DEFLATED, declared=None):
    members = members_of(path) | changed
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
        for name, content in (declared or {}).items():
            archive.getinfo(name).file_size, archive.getinfo(name).CRC = len(content), zlib.crc32(content)


def assert_refused_cheaply(path):
    tracemalloc.start()
    try:
        with pytest.raises(RocsurvError, match="damaged"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["model.json", "stop.npy"])
@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_member_longer_than_it_declares(path, name, method):
    content = members_of(path)[name]
    repack(path, {name: content + b" " * 10**7}, method, declared={name: content})
    assert_refused_cheaply(path)


def test_an_array_followed_by_more_than_its_header_says(path):
    repack(path, {"stop.npy": members_of(path)["stop.npy"] + bytes(10**7)})
    assert_refused_cheaply(path)


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_methods_that_cannot_be_read_in_pieces(path, method):
    repack(path, {}, method)
    assert_refused_cheaply(path)


@pytest.mark.parametrize(
    "header",
    [
        "{'descr': '<f8', 'fortran_order': False, 'shape': (60,",
        "{'descr': '''",
        "{[]: 1}",
        "{1: 1, 'descr': 2}",
        "-" * 9000 + "1",
        "{'descr': (), 'fortran_order': False, 'shape': (0,)}",
        "{'descr': '<U0', 'fortran_order': False, 'shape': (1000000000000,)}",
        "{'descr': '<f8', 'fortran_order': False, 'shape': (False,)}",
        f"{{'descr': '<f8', 'fortran_order': False, 'shape': (0, {10**30})}}",
    ],
    ids=lambda header: header[:60],
)
def test_a_malformed_array_header(path, header):
    repack(path, {"ids.npy": b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode()})
    with pytest.raises(RocsurvError, match="damaged"):
        load(path)


@pytest.fixture
def other_group(path):
    groups = [4321] if os.geteuid() == 0 else [each for each in os.getgroups() if each != path.stat().st_gid]
    if not groups:
        pytest.skip("needs a second group")
    os.chown(path, -1, groups[0])
    return groups[0]


@on_linux
def test_saving_again_keeps_the_group(fit, path, other_group):
    path.chmod(0o640)
    fit.save(path)
    assert (path.stat().st_gid, stat.S_IMODE(path.stat().st_mode)) == (other_group, 0o640)


@on_linux
@pytest.mark.parametrize(("before", "after"), [(0o640, 0o600), (0o604, 0o600), (0o664, 0o644)])
def test_a_group_that_cannot_be_kept_lets_no_one_new_in(fit, path, other_group, monkeypatch, before, after):
    def not_permitted(*arguments):
        raise PermissionError

    path.chmod(before)
    monkeypatch.setattr(os, "fchown", not_permitted)
    with pytest.warns(RocsurvWarning, match="could not keep its group"):
        fit.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == after


@on_linux
def test_an_access_list_is_neither_lost_nor_gained(fit, path):
    # The owner and user 4321 may read, and the group may not, though the mode shows as 0640.
    entries = [(1, 6, -1), (2, 4, 4321), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, ACCESS_LIST, access)
    except OSError:
        pytest.skip("this file system has no access lists")
    fit.save(path)
    assert os.getxattr(path, ACCESS_LIST) == access
    os.removexattr(path, ACCESS_LIST)
    os.setxattr(path.parent, "system.posix_acl_default", access)
    fit.save(path)
    assert ACCESS_LIST not in os.listxattr(path)


@on_linux
@pytest.mark.parametrize(
    "kind", [stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR], ids=["pipe", "socket", "device"]
)
def test_only_an_ordinary_file_is_replaced_or_loaded(fit, tmp_path, kind):
    try:
        os.mknod(tmp_path / "special", kind | 0o600)
    except PermissionError:
        pytest.skip("needs the right to make a device")
    (tmp_path / "link").symlink_to("special")
    for name in ("special", "link"):
        for action in (fit.save, load):
            with pytest.raises(RocsurvError, match="pipe, socket or device"):
                action(tmp_path / name)
    assert stat.S_IFMT((tmp_path / "special").stat().st_mode) == kind


@on_linux
def test_a_link_is_followed_unless_it_loops(fit, path):
    link, loop = path.with_name("link"), path.with_name("loop")
    link.symlink_to(path)
    loop.symlink_to(loop)
    path.write_bytes(b"")
    fit.save(link)
    assert link.is_symlink() and load(path).Frame.equals(fit.Frame)
    with pytest.raises(RocsurvError, match="Cannot save"):
        fit.save(loop)


def test_a_file_records_the_release_that_wrote_it(tmp_path):
    rocsurv.rocTree("Surv(Time, death) ~ z1", rocsurv.datasets.simDat(), "id", ensemble=False).save(
        tmp_path / "a"
    )
    with zipfile.ZipFile(tmp_path / "a") as archive:
        assert json.loads(archive.read("model.json"))["rocsurv"] == rocsurv.__version__ == "1.0.0"
