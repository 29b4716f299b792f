"""Saved, pickled and copied fits, and files that cannot be trusted."""

import copy
import io
import json
import os
import pickle
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, RocsurvWarning, load, predict, rocForest, rocTree, simu
from tests.cohorts import FORMULA, messy_cohort

DATA = messy_cohort(0, n=80)
SMALL = {"minSplitNode": 10, "minSplitTerm": 5}
FUNCTIONS = {"h": lambda tau: tau / 5, "tau": lambda times: max(times), "weight": lambda time: 1 / time}
KINDS = {
    "tree": (False, {}),
    "tree with functions": (False, FUNCTIONS),
    "tree with folds": (False, {"folds": ["a", "b"] * 40, "h": "node", "boundary": "kernel"}),
    "unpruned tree": (False, {"numFold": 0, "censoring": "cox"}),
    "forest": (True, {"numTree": 40}),
    "forest with functions": (True, FUNCTIONS | {"numTree": 40, "mtry": lambda p: p / 2}),
    "honest forest": (True, {"numTree": 40, "sampling": "honest", "fsz": lambda n: n / 2, "h": "cv"}),
    "forest with inbag": (True, {"inbag": np.random.default_rng(0).poisson(1, (40, 80))}),
}


def fitted(kind, data=DATA):
    ensemble, control = KINDS[kind]
    return rocTree(FORMULA, data, "id", ensemble=ensemble, control=SMALL | control, seed=1)


def saved_and_loaded(fit, folder):
    fit.save(folder / "model")
    return load(folder / "model")


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_comes_back_whole(kind, tmp_path):
    fit = fitted(kind)
    for other in (saved_and_loaded(fit, tmp_path), pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        assert type(other) is type(fit) and other.summary() == fit.summary()
        np.testing.assert_equal(other.control, fit.control)
        for newdata, kind_of_curve in ((None, "survival"), (messy_cohort(1, n=10), "hazard")):
            pd.testing.assert_frame_equal(
                predict(other, newdata, kind_of_curve).pred,
                predict(fit, newdata, kind_of_curve).pred,
                check_exact=True,
            )
        if not KINDS[kind][0]:
            pd.testing.assert_frame_equal(other.prune(size=6).Frame, fit.prune(size=6).Frame)


@pytest.mark.parametrize(
    "relabel",
    [
        lambda ids: ids / 2,
        lambda ids: "é" + ids.astype(str),
        lambda ids: ids.astype("category"),
        lambda ids: ids + 2**62,
        lambda ids: pd.Timestamp("2020-01-01") + pd.to_timedelta(ids, "D"),
    ],
)
def test_ids_come_back_as_they_were(relabel, tmp_path):
    fit = fitted("tree", DATA.assign(id=relabel(DATA["id"])))
    assert list(predict(saved_and_loaded(fit, tmp_path)).ids) == list(predict(fit).ids)


def test_a_large_forest_is_small_and_predicts_identically_in_a_new_process(tmp_path):
    data = simu(1000, 0.25, "III", seed=1, form="intervals")
    forest = rocForest("Surv(start, stop, death) ~ .", data, "id", seed=1)
    forest.save(tmp_path / "model")
    assert len(forest.vNames) == 25 and (tmp_path / "model").stat().st_size < 5e6
    code = "import numpy, rocsurv; numpy.save('curves', rocsurv.load('model').predict().to_numpy())"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "curves.npy"), forest.predict().to_numpy())


def test_a_failed_save_leaves_the_older_file_whole(tmp_path, monkeypatch):
    fitted("tree").save(tmp_path / "model")
    before = (tmp_path / "model").read_bytes()

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fitted("forest").save(tmp_path / "model")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_saving_again_keeps_a_private_file_private(tmp_path):
    (tmp_path / "model").touch(mode=0o600)
    fitted("tree").save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_mode & 0o777 == 0o600


def test_a_wrong_path(tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "model", 3):
        with pytest.raises(RocsurvError, match="file name"):
            fitted("tree").save(path)


def parts_of(kind, folder):
    fitted(kind).save(folder / "model")
    with zipfile.ZipFile(folder / "model") as archive:
        arrays = {name: np.load(io.BytesIO(archive.read(name))) for name in archive.namelist()[1:]}
        return json.loads(archive.read("model.json")), arrays


def load_parts(header, arrays, folder):
    with zipfile.ZipFile(folder / "edited", "w") as archive:
        archive.writestr("model.json", json.dumps(header))
        for name, array in arrays.items():
            with archive.open(name, "w") as member:
                np.save(member, array)
    return load(folder / "edited")


def test_a_truncated_file(tmp_path):
    fitted("tree").save(tmp_path / "model")
    content = (tmp_path / "model").read_bytes()
    for length in (0, 3, 100, len(content) // 2, len(content) - 1):
        (tmp_path / "model").write_bytes(content[:length])
        with pytest.raises(RocsurvError, match="truncated"):
            load(tmp_path / "model")


def test_a_foreign_file(tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps(fitted("tree")))
    DATA.to_csv(tmp_path / "csv")
    np.savez(tmp_path / "arrays.npz", a=[1])
    for path in tmp_path.iterdir():
        with pytest.raises(RocsurvError, match="not a rocsurv model"):
            load(path)


def test_a_newer_file(tmp_path):
    header, arrays = parts_of("tree", tmp_path)
    with pytest.raises(RocsurvError, match="format 99.*upgrade"):
        load_parts(header | {"version": 99}, arrays, tmp_path)


def test_loading_runs_no_code(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    header, arrays = parts_of("tree", tmp_path)
    with pytest.raises(RocsurvError, match="damaged"):
        load_parts(header, arrays | {"ids.npy": np.array([MakesFolder()])}, tmp_path)
    header["schema"]["terms"][0] = f"__import__('os').mkdir('{tmp_path / 'ran'}')"
    with pytest.raises(RocsurvError):
        load_parts(header, arrays, tmp_path).predict(DATA)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("nodes", (0, 0), 5),
        ("nodes", (0, 1), 10_000),
        ("nodes", (0, 1), -10_000),
        ("nodes", (0, 2), 0),
        ("nodes", (0, 2), 10**6),
        ("first_node", 1, 10**6),
        ("subject", -1, 80),
        ("by_id", 0, -1),
        ("values", (0, 4), 4),
        ("stop", 0, np.nan),
    ],
)
def test_an_index_out_of_range_never_reaches_a_compiled_loop(name, place, value, tmp_path):
    header, arrays = parts_of("forest", tmp_path)
    arrays[f"{name}.npy"][place] = value
    with pytest.raises(RocsurvError, match="damaged"):
        load_parts(header, arrays, tmp_path)


def damage(header, arrays, random):
    header, arrays = copy.deepcopy(header), copy.deepcopy(arrays)
    if random.random() < 0.4:
        part = [header, header["control"], header["schema"]][random.integers(3)]
        part[random.choice(list(part))] = [None, -1, 0, 1, 3, 0.5, "x", "node", [], {}, True][
            random.integers(11)
        ]
        return header, arrays
    name = random.choice([name for name, array in arrays.items() if array.size])
    array, edit = arrays[name], random.integers(6)
    if edit == 0:
        arrays[name] = [array[1:], array[:0], array[None], array.astype(np.float32)][random.integers(4)]
    else:
        array.flat[random.integers(array.size)] = np.array(
            random.choice([-1, 0, 1, 2, 7, 250, 10**6])
        ).astype(array.dtype)
    return header, arrays


@pytest.mark.parametrize("kind", ["tree", "honest forest"])
def test_any_damage_is_refused_or_harmless(kind, tmp_path):
    parts, random, refused = parts_of(kind, tmp_path), np.random.default_rng(0), 0
    for _ in range(150):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RocsurvWarning)
            try:
                fit = load_parts(*damage(*parts, random), tmp_path)
                curves = fit.predict().to_numpy()
                fit.predict(DATA[:9], "hazard"), repr(fit)
            except RocsurvError:
                refused += 1
            else:
                assert not ((curves < 0) | (curves > 1)).any()
    assert 50 < refused < 150
