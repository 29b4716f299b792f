"""Every kind of object that release 0.1.0 could pickle must open, and give what it gave then."""

import gzip
import json
import pickle

import matplotlib
import pytest

from tests.models.released import FOLDER, members
from tests.models.released.plain import differences, plain

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings(
    "ignore::rocsurv.RocsurvWarning", "ignore::sklearn.exceptions.InconsistentVersionWarning"
)

RECORDED = json.loads((FOLDER / "pickles.json").read_text(encoding="utf-8"))
PICKLES = sorted((FOLDER / "pickles").glob("*.pickle.gz"))


def name_of(path):
    return path.name.partition(".")[0]


def test_no_pickle_is_missing():
    assert set(map(name_of, PICKLES)) == set(RECORDED)
    assert len(RECORDED) == 38


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: path.name.removesuffix(".pickle.gz"))
def test_a_released_pickle(path):
    thing = pickle.loads(gzip.decompress(path.read_bytes()))
    read = getattr(members, name_of(path).partition("-")[0])
    assert differences(plain(read(thing)), RECORDED[name_of(path)]) == []
