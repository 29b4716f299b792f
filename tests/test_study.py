from dataclasses import replace
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pytest

from r_reference import comparators
from r_reference.study import runner, table, tasks
from r_reference.study.__main__ import main
from r_reference.study.tasks import Task, run_task
from rocsurv import datasets, simu

COX_TASKS = [Task("II", 200, 0.25, replicate, "cox", 100) for replicate in (1, 2, 3)]
ONE_ROW = ["--scenario", "II", "--n", "200", "--censoring", "0.25", "--methods", "cox"]


def test_cox_equals_coxph_on_the_aids_trial():
    # From R's survival: coxph(ties = "breslow"), and survfit(id = patient) for patients 1 and 2.
    aids = datasets.load_aids()
    model = comparators.fit_cox(aids, ["CD4", "drug", "gender", "prevOI", "AZT"], event="event")
    assert model.coefficients.to_dict() == pytest.approx(
        {
            "CD4": -0.1626942658,
            "drugddI": 0.3049310808,
            "gendermale": -0.3710119069,
            "prevOIAIDS": 0.7837178482,
            "AZTfailure": 0.1190510517,
        },
        abs=1e-9,
    )
    backwards = aids[aids.patient <= 2].iloc[::-1]
    expected = [[0.9447837254, 0.8897435429, 0.7725257777], [0.9558459397, 0.8805156809, 0.7678297409]]
    np.testing.assert_allclose(model.survival(backwards, [5, 10, 16], id="patient"), expected, atol=1e-9)
    with pytest.raises(ValueError, match="drug has .* a level"):
        model.linear_predictor(aids.assign(drug="AZT"))


def test_cox_converges_on_a_skewed_covariate():
    # Full Newton steps diverge here.
    rng = np.random.default_rng(1)
    z = rng.lognormal(0, 1.5, 200)
    data = pd.DataFrame({"start": 0, "stop": rng.exponential(1 / z), "death": 1, "z": z}).sort_values("stop")
    beta, z = comparators.fit_cox(data, ["z"]).coefficients.z, data.z.to_numpy()
    score = sum(z[i] - np.average(z[i:], weights=np.exp(beta * z[i:])) for i in range(len(z)))
    assert score == pytest.approx(0, abs=1e-5)


def test_baseline_rows_pair_first_values_with_the_last_outcome():
    intervals = pd.DataFrame(
        {"id": [9, 4, 9], "start": [2, 0, 0], "stop": [5, 3, 2], "death": [1, 0, 0], "z": [30, 20, 10]}
    )
    assert comparators.baseline_rows(intervals).to_numpy().tolist() == [[9, 0, 5, 1, 10], [4, 0, 3, 0, 20]]


def test_every_column_of_the_papers_table_has_a_method():
    paper = table.paper_table()
    assert len(paper.drop_duplicates(table.ROW)) == 42
    assert set(paper) == {*table.ROW, *tasks.METHODS}


def test_methods_share_a_cohort_and_replicates_do_not():
    assert COX_TASKS[0].seed == Task("II", 200, 0.25, 1, "rpart", 100).seed
    assert len({task.seed for task in COX_TASKS}) == 3


@pytest.mark.parametrize("method", ["tree_dCON", "forest_dCON", "tree_CON", "forest_CON", "cox"])
def test_each_method_beats_the_best_curve_that_ignores_covariates(method):
    task = Task("2.2", 300, 0.25, 1, method, 20)
    holdout = tasks.draw_holdout(task.scenario, seed=task.seed)
    one_curve = np.broadcast_to(np.median(holdout.survival, axis=0), holdout.survival.shape)
    assert 0 < run_task(task)["error"] < 0.8 * holdout.error(one_curve)


def test_a_failed_fit_names_its_task(monkeypatch):
    monkeypatch.setitem(tasks.METHODS, "cox", lambda train, holdout, seed: holdout.survival * np.nan)
    with pytest.raises(RuntimeError, match="scenario='II'.*replicate=1.*missing"):
        run_task(COX_TASKS[0])


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path, monkeypatch):
    log, ran = tmp_path / "log.jsonl", []

    def interrupted_once(task):
        ran.append(task.replicate)
        if ran == [1, 2]:
            raise KeyboardInterrupt
        return run_task(task)

    monkeypatch.setattr(runner, "run_task", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        runner.run(COX_TASKS, log)
    with log.open("a") as file:
        file.write('\n{"scenario": "II", "n": 2')
    resumed = runner.run(COX_TASKS, log)
    assert ran == [1, 2, 2, 3]
    assert list(resumed.error) == [run_task(task)["error"] for task in COX_TASKS]
    assert len(runner.logged(COX_TASKS, log)) == 3


def test_summary_of_a_case_worked_by_hand():
    # The paper has 48 and 57 for these cells.
    records = pd.DataFrame(
        {"censoring": [0, 0, 0.25, 0.25], "error": [0.090, 0.102, 0.057, 0.057]},
    ).assign(scenario="I", n=200, method="cox")
    summary = table.summarise(records)
    np.testing.assert_allclose(
        summary[["replicates", "error", "se", "paper"]], [[2, 96, 6, 48], [2, 57, 0, 57]]
    )
    overall = table.overall(summary).loc["cox"]
    assert (overall["ours / paper"], overall.se) == pytest.approx((2**0.5, 2**0.5 * 6 / 96 / 2))
    assert "96 (6.0) / 48*" in table.report(summary)
    assert "57 (0.0) / 57 " in table.report(summary)


def test_the_command_runs_the_rows_asked_for(tmp_path, capsys):
    log, csv = tmp_path / "new" / "log.jsonl", tmp_path / "table.csv"
    main([*ONE_ROW, "--replicates", "2", "--jobs", "1", "--log", str(log), "--csv", str(csv)])
    first = capsys.readouterr()
    assert "2/2" in first.err and "2 at n = 200" in first.out
    (row,) = table.read(csv).itertuples()
    assert row.error == round(500 * sum(run_task(task)["error"] for task in COX_TASKS[:2]), 6)
    main(["--report-only", "--log", str(log)])
    assert capsys.readouterr().out == first.out
    with pytest.raises(SystemExit, match="holds none"):
        main(["--report-only", "--log", str(log), "--visits", "7"])


def test_the_manual_quotes_the_committed_results():
    page = (Path(__file__).parents[1] / "vignettes" / "simulation-study.md").read_text(encoding="utf-8")
    means = table.report(table.read()).partition("Geometric means over the cells:")[2]
    assert "forest_dCON" in means and " ".join(means.split()) in " ".join(page.split())


def test_a_variant_is_set_beside_its_methods_column():
    records = pd.DataFrame({"method": ["rpart", "rpart:last"], "error": [0.08, 0.2]})
    summary = table.summarise(records.assign(scenario="VI", n=200, censoring=0.0))
    assert summary[["method", "error", "paper"]].to_numpy().tolist() == [
        ["rpart", 80, 222],
        ["rpart:last", 200, 222],
    ]


def test_the_root_variant_is_the_nelson_aalen_curve():
    train = simu(60, 0.25, "II", seed=1, form="intervals").sort_values("stop")
    holdout = tasks.draw_holdout("II", 2, seed=1)
    increments = train.death / np.arange(60, 0, -1)
    expected = [np.exp(-increments[train.stop <= time].sum()) for time in holdout.times]
    np.testing.assert_allclose(tasks.VARIANTS["tree_dCON:root"](train, holdout, 1), [expected] * 2)


def test_current_values_give_coxs_curves_only_until_a_covariate_changes():
    train = simu(100, 0.25, 2.1, seed=1, form="intervals")
    holdout = tasks.draw_holdout(2.1, 20, seed=1, n_times=10)
    unchanged = holdout.times <= holdout.paths.drop_duplicates("id").stop.to_numpy()[:, None]
    right, current = tasks.METHODS["cox"](train, holdout, 1), tasks.VARIANTS["cox:current"](train, holdout, 1)
    np.testing.assert_allclose(current[unchanged], right[unchanged])
    assert np.abs(current - right)[~unchanged].mean() > 0.02


def test_a_dask_cluster_runs_each_fit_whole_and_gives_the_same_errors(tmp_path):
    log = tmp_path / "log.jsonl"
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        on_cluster = ["--log", str(log), "--dask", cluster.scheduler_address]
        main([*ONE_ROW, "tree_dCON", "--replicates", "2", *on_cluster])
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 4
    wanted = [replace(task, method=method) for task in COX_TASKS[:2] for method in ("cox", "tree_dCON")]
    assert list(runner.logged(wanted, log).error) == [run_task(task)["error"] for task in wanted]
