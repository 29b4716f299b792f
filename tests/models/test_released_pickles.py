"""Every kind of object that an earlier release could pickle must open, and give what it gave then."""

import gzip
import json
import pickle

import matplotlib
import pytest

from tests.models.released import FOLDER, FORMAT2, members
from tests.models.released.plain import differences, plain

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings(
    "ignore::rocsurv.RocsurvWarning", "ignore::sklearn.exceptions.InconsistentVersionWarning"
)

RECORDED = {
    folder: json.loads((folder / "pickles.json").read_text(encoding="utf-8")) for folder in (FOLDER, FORMAT2)
}
PICKLES = {folder: sorted((folder / "pickles").glob("*.pickle.gz")) for folder in RECORDED}


def name_of(path):
    return path.name.partition(".")[0]


@pytest.mark.parametrize(("folder", "count"), [(FOLDER, 38), (FORMAT2, 55)], ids=["0.1.0", "format2"])
def test_no_pickle_is_missing(folder, count):
    assert set(map(name_of, PICKLES[folder])) == set(RECORDED[folder])
    assert len(RECORDED[folder]) == count


@pytest.mark.parametrize(
    "path",
    [*PICKLES[FOLDER], *PICKLES[FORMAT2]],
    ids=lambda path: f"{path.parents[1].name}-{path.name.removesuffix('.pickle.gz')}",
)
def test_a_released_pickle(path):
    thing = pickle.loads(gzip.decompress(path.read_bytes()))
    read = getattr(members, name_of(path).partition("-")[0])
    assert differences(plain(read(thing)), RECORDED[path.parents[1]][name_of(path)]) == []
