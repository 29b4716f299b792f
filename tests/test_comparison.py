"""The scoring behind vignettes/comparison.md."""

import shutil

import numpy as np
import pytest

from r_reference.accuracy import cohorts, comparison, contenders
from rocsurv import datasets


@pytest.fixture(scope="module")
def study():
    data = datasets.simu_aids(200, seed=1).rename(columns={"patient": "id"})
    return cohorts.Study(data[[*cohorts.OUTCOME, "karnofsky", "CD4", "drug"]], (0, 3, 4), 6)


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R")
def test_the_baseline_forest_sees_only_entry_and_conditions_on_the_landmark(study):
    data, times = study.data, np.array([4.0, 9.0])
    train, rows = data[data.id % 2 == 1], data[(data.id % 2 == 0) & (data.start == 4)]
    later = study._replace(data=data.assign(karnofsky=data.karnofsky.where(data.start == 0, 10)))
    from_entry = 1 - contenders.BaselineForest(study, 1, train)(rows, times, 0)
    found = 1 - contenders.BaselineForest(later, 1, train)(rows, times[1:], 4)
    np.testing.assert_allclose(found[:, 0], from_entry[:, 1] / from_entry[:, 0])
    assert from_entry[:, 0].min() < 0.9


def test_the_command_prints_its_tables(capsys):
    comparison.main(["--cohorts", "csl", "--methods", "cox", "none", "--folds", "2"])
    lines = capsys.readouterr().out.splitlines()
    assert "| Brier score | Cox | No covariates |" in lines
    assert lines[-1].startswith("| csl | +0.0")
    assert "prot" not in cohorts.load("csl").covariates
