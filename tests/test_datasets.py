import sys

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, datasets, rocTree
from rocsurv.simulation.api import trueSurv


def test_the_real_trial_has_its_published_counts():
    aids = datasets.load_aids()
    assert list(aids) == ["patient", "start", "stop", "event", "CD4", "drug", "gender", "prevOI", "AZT"]
    assert (len(aids), aids.event.sum()) == (1405, 188)
    assert aids.patient.dtype == np.int64
    assert list(aids.patient.unique()) == list(range(1, 468))
    assert aids.drop_duplicates("patient").drug.value_counts().to_dict() == {"ddC": 237, "ddI": 230}
    assert aids.notna().all(axis=None)


def test_without_survset_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "SurvSet.data", None)
    with pytest.raises(ImportError, match="pip install SurvSet"):
        datasets.load_aids()


def test_the_simulated_trial_is_well_formed():
    cohort = datasets.simu_aids(seed=1)
    assert (
        " ".join(cohort) == "patient start stop event drug gender hemoglobin prevOI CD4 karnofsky infections"
    )
    entry, by_patient = cohort.drop_duplicates("patient"), cohort.groupby("patient")
    assert entry.drug.value_counts().to_dict() == {"ddC": 237, "ddI": 230}
    assert (entry.karnofsky >= 60).all() and (entry.infections == 0).all()
    assert (cohort.start == 2 * by_patient.cumcount()).all()
    assert (cohort.start == by_patient.stop.shift(fill_value=0)).all()
    assert (cohort.stop > cohort.start).all()
    assert (by_patient.event.shift(fill_value=0) == 0).all()
    assert (by_patient.infections.diff().dropna() >= 0).all()
    assert set(cohort.karnofsky) <= set(range(20, 101, 10))
    assert "simulated" in cohort.attrs["source"]
    pd.testing.assert_frame_equal(cohort, datasets.simu_aids(seed=1))


def test_the_simulated_trial_has_the_real_death_rate_and_the_documented_hazards():
    cohort = datasets.simu_aids(40_000, seed=1)
    assert cohort.event.sum() / 40_000 == pytest.approx(188 / 467, abs=0.015)
    for group, rate in [
        ("karnofsky == 60", 0.066 * 1.15),
        ("karnofsky == 70", 0.066),
        ("karnofsky > 70 and infections > 0", 0.033),
        ("karnofsky > 70 and infections == 0", 0.005),
    ]:
        rows = cohort.query(group)
        deaths, months = rows.event.sum(), (rows.stop - rows.start).sum()
        assert deaths == pytest.approx(rate * months, abs=4 * np.sqrt(rate * months))


def test_simu_aids_checks_its_arguments():
    with pytest.raises(RocsurvError, match="n must be"):
        datasets.simu_aids(0)
    with pytest.raises(RocsurvError, match="seed must be"):
        datasets.simu_aids(seed="one")


def test_simdat_is_a_fixed_cohort_of_scenario_1_3():
    data = datasets.simDat()
    assert list(data) == ["id", "Time", "death", "z1", "z2"]
    assert (len(data), data.id.nunique()) == (5050, 100)
    pd.testing.assert_frame_equal(data, datasets.simDat())
    z1, z2 = data.z1[0], data.z2[0]
    risk = np.exp(2 * np.sin(2 * np.pi * z1) + 2 * abs(z2 - 0.5))
    assert trueSurv(data[data.id == 1])(0.5) == pytest.approx(np.exp(-0.25 * risk))


def test_most_pruned_trees_find_the_papers_structure():
    seeds, karnofsky_first, then_infection = range(1, 41), 0, 0
    for seed in seeds:
        cohort = datasets.simu_aids(seed=seed)
        fit = rocTree(
            "Surv(start, stop, event) ~ .", cohort, id="patient", ensemble=False, seed=seed, n_jobs=1
        )
        splits = {
            row.nd: (fit.vNames[row.p - 1], row.cutVal) for row in fit.Frame.dropna(subset="p").itertuples()
        }
        if 1 in splits and splits[1][0] == "karnofsky":
            karnofsky_first += 1
            then_infection += splits.get(3) == ("infections", 0)
    print(f"Of {len(seeds)} seeds: Karnofsky first {karnofsky_first}, then any infection {then_infection}")
    assert then_infection > len(seeds) / 2
