"""Paths in place of frames, and the arguments of read_data."""

import re
import tomllib
from collections import Counter
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from r_reference import fuzz_files
from rocsurv import brier, icon, read_data
from tests.data.common import ONE_ROW, baseline, fingerprint, fit, refused, warned


def test_a_path_serves_for_fitting_predicting_and_scoring(saved, report):
    data = baseline()
    path = saved(data.to_csv(index=False))
    assert fingerprint(ONE_ROW, str(path)) == fingerprint(ONE_ROW, data)
    tree = fit(ONE_ROW, path)
    assert (tree.predict(path).to_numpy() == tree.predict(data).to_numpy()).all()
    assert str(icon(tree, path)) == str(icon(tree, data))
    assert str(brier(tree, path)) == str(brier(tree, data))
    assert report() == ""


def test_a_fit_warns_at_the_users_line_of_what_was_decided(saved):
    path = saved(baseline().to_csv(index=False, sep=";", decimal=","))
    with warned("In study, read_data.. decided:\n- age: read with a decimal comma") as caught:
        assert fingerprint(ONE_ROW, path) == fingerprint(ONE_ROW, baseline())
    assert caught[0].filename.endswith("common.py")


def test_only_a_local_file_is_read(saved, tmp_path):
    path = saved("a\n1\n")
    for given, message in [
        (path.as_uri(), "URL"),
        (tmp_path, "folder"),
        (tmp_path / "stud", "no such file.*Did you mean 'study'"),
        (tmp_path / "no" / "study", "no folder"),
        ("a\0b", "cannot be opened"),
        (b"study", "not bytes"),
    ]:
        with refused(message):
            read_data(given)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sep": ";;"}, "sep must be one character"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "hex"}, "encoding must be"),
        ({"encoding": "ascii"}, "not ascii text"),
        ({"skiprows": -1}, "skiprows must be"),
        ({"skiprows": 9}, "leaves none"),
        ({"na_values": [None]}, "na_values must be"),
        ({"na_values": {"age": 9}}, "no column in 'age'. Did you mean 'âge'"),
        ({"text": "idd"}, "Did you mean 'id'"),
        ({"dates": True}, "dates must be"),
        ({"table": "a"}, "table= does not apply to delimited text"),
        ({"quiet": "no"}, "quiet must be"),
    ],
)
def test_bad_arguments(read, options, message):
    with refused(message):
        read("id,âge\n1,2\n", **options)


def test_random_files_are_read_exactly_or_refused(tmp_path):
    counts = Counter(fuzz_files.outcome(seed, tmp_path) for seed in range(300))
    assert counts["whole, read exactly"] > 5 * counts["whole, refused"] and len(counts) == 4


def test_the_rpy2_that_the_manual_names_for_an_older_r_is_one_that_the_extra_allows():
    root = Path(fuzz_files.__file__).parent.parent
    extra = tomllib.loads((root / "pyproject.toml").read_text())["project"]["optional-dependencies"]["r"]
    advised = re.findall(r'"\.\[r\]" "(rpy2.*?)"', (root / "vignettes/your-data.md").read_text("utf-8"))
    (allowed,) = (Requirement(x).specifier for x in extra if x.startswith("rpy2"))
    assert list((allowed & Requirement(*advised).specifier).filter(["3.5.17", "3.6.0"])) == ["3.5.17"]
