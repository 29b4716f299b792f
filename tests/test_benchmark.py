"""The benchmark's plumbing. No time is judged here."""

import numpy as np
import pytest

from r_reference.benchmark import jobs
from r_reference.benchmark.capped import Caps, run_capped
from r_reference.benchmark.workloads import Workload


@pytest.mark.parametrize(
    ("code", "caps", "expected"),
    [
        ("print('{\"a\": 1}')", Caps(60, 1), {"a": 1}),
        ("import time; time.sleep(60)", Caps(0.1, 1), {"note": "over 0.1 s"}),
        ("import time; x = b'x' * 10**8; time.sleep(60)", Caps(60, 0.05), {"note": "over 0.05 GiB"}),
        ("raise SystemExit(3)", Caps(60, 1), {"note": "failed with status 3"}),
    ],
)
def test_a_process_reports_its_figures_or_the_cap_it_passed(code, caps, expected):
    assert run_capped(["-c", code], caps) == expected


@pytest.mark.parametrize("job", ["ours", "scikit_survival", "xgboost_cox"])
def test_a_contenders_curves_line_up_with_the_truth(job, monkeypatch, tmp_path):
    if job == "xgboost_cox":
        pytest.importorskip("xgboost")
    monkeypatch.setattr(jobs, "N_TREES", 20)
    monkeypatch.setattr(jobs, "_MOST_RUNS", 1)
    problem = Workload("III", 300, noise_columns=2).problem()
    last_rows = problem.training.drop_duplicates("id", keep="last").sort_values("stop")
    cumulative = np.append(0, np.cumsum(last_rows["death"] / np.arange(300, 0, -1)))
    one_curve_for_all = np.exp(-cumulative[np.searchsorted(last_rows["stop"], problem.times)])
    problem.write(tmp_path / "data")
    error = problem.error(jobs.JOBS[job](jobs.Given.read(tmp_path / "data", 1))[1])
    assert error < problem.error(np.tile(one_curve_for_all, (500, 1)))
