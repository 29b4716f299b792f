"""Default rocBlend on the tasks and folds of a neutral benchmark, beside the scores that its authors publish.

The benchmark is that of Burk, Zobolas, Bischl, Bender, Wright and Sonabend, "A large-scale neutral comparison
study of survival models on low-dimensional data". It is for reporting only: choose no default by it.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import t as student
from tqdm import tqdm

from r_reference.accuracy.blend.cohorts import kaplan_meier
from r_reference.comparators import Floats
from rocsurv import predict, read_r, rocBlend

OURS = "rocBlend"
# Each of these tasks shares patients with a cohort on which rocsurv was developed: their outcomes match.
SAME_PATIENTS = {
    "aids.id": "aids",
    "cost": "cost",
    "gbsg": "GBSG2",
    "grace": "grace",
    "hdfail": "hdfail",
    "liver": "prothro",
    "lung": "cancer",
    "rdata": "rdata",
    "support": "support2",
    "uis": "uis",
    "veteran": "veteran",
    "wbc1": "wbc_cml",
}
# The outcomes of these do not match, but they come from the same study or registry.
SAME_SOURCE = {"whas": "whas500", "dataFTR": "dataDIVAT1", "dataSTR": "dataDIVAT1"}
OVERLAPPING = [*SAME_PATIENTS, *SAME_SOURCE]
OFTEN_FAILED = ["hdfail", "child", "check_times", "nafld1"]  # by three or more of their learners
LEFT_OUT = {
    "All": [],
    "No overlap": OVERLAPPING,
    "Few failures": OFTEN_FAILED,
    "Both": OVERLAPPING + OFTEN_FAILED,
}
_TOLERANCE, _LEAST_UNCENSORED = 1e-4, 0.001


class Fold(NamedTuple):
    number: int
    train: pd.DataFrame
    test: pd.DataFrame

    @property
    def times(self) -> Floats:
        """The test times, up to the first before which more than 80% of the fold has left."""
        times, counts = np.unique(self.test["time"].to_numpy(float), return_counts=True)
        is_late = 5 * (np.cumsum(counts) - counts) > 4 * counts.sum()
        return times[np.cumsum(is_late) <= 1]

    def score(self, survival: Floats) -> float:
        """Their integrated Brier score of survival, which is subjects x `times`, or one curve for all."""
        times, (time, event), (seen, is_case) = self.times, _outcome(self.test), _outcome(self.train)
        at_times, at_own = (kaplan_meier(seen, ~is_case, x).clip(_LEAST_UNCENSORED) for x in (times, time))
        alive = time[:, None] > times
        weight = np.where(alive, 1 / at_times, (event / at_own)[:, None])
        return float(np.trapezoid(np.mean(weight * (alive - survival) ** 2, axis=0), times) / np.ptp(times))

    def score_without_covariates(self) -> float:
        return self.score(kaplan_meier(*_outcome(self.train), self.times))


def _outcome(rows: pd.DataFrame) -> tuple[Floats, np.ndarray]:
    return rows["time"].to_numpy(float), rows["status"].to_numpy() == 1


def folds(folder: Path, task: str) -> Iterator[Fold]:
    data = pd.DataFrame(read_r(folder / "datasets" / f"{task}.rds"))
    for _, rows in pd.read_csv(folder / "resamplings" / "repeated_cv" / f"{task}.csv").groupby("iteration"):
        train, test = (data.iloc[rows["row_id"][rows["set"] == part] - 1] for part in ("train", "test"))
        yield Fold(int(rows["iteration"].iloc[0]), train, test)


def their_scores(folder: Path) -> pd.DataFrame:
    """A row for each task and fold, and a column for each learner. A failed fit has Kaplan-Meier's score."""
    rows = read_r(folder / "results" / "production" / "scores.rds")
    rows = rows[rows["tune_measure"].str.contains("isbs")]
    return rows.pivot(index=["task_id", "iteration"], columns="learner_id", values="isbs")


def check_scorer(task: str, all_folds: Sequence[Fold], published: pd.Series) -> float:
    """Return the largest difference from their scores of Kaplan-Meier's curve, or exit if it is too large."""
    own = pd.Series({fold.number: fold.score_without_covariates() for fold in all_folds})
    gaps = (own - published).abs().fillna(np.inf)
    if gaps.max() > _TOLERANCE:
        raise SystemExit(f"On {task}, fold {gaps.idxmax()}, the scorer misses their KM by {gaps.max():.2g}.")
    return float(gaps.max())


def run_fold(task: str, fold: Fold) -> dict[str, Any]:
    score, error = None, None
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            fit = rocBlend("Surv(time, status) ~ .", fold.train, seed=1, n_jobs=1, progress=False)
            new = fold.test.drop(columns=["time", "status"])
            score = fold.score(predict(fit, new, "survival", times=fold.times).to_numpy())
        except Exception as failure:  # as in the benchmark, any failure is scored and the run goes on
            error = repr(failure)
    said = [str(each.message) for each in caught]
    return {"task_id": task, "iteration": fold.number, "score": score, "error": error, "warnings": said}


def by_task(theirs: pd.DataFrame, ours: pd.DataFrame, warnings_fail: bool = False) -> pd.DataFrame:
    """Each learner's mean score on each task that was run. Our failed folds get Kaplan-Meier's score too."""
    ours = ours.set_index(["task_id", "iteration"])
    score = ours["score"].astype(float).mask(ours["warnings"].map(bool) & warnings_fail)
    both = theirs.loc[ours.index]
    return both.assign(**{OURS: score.fillna(both["KM"])}).groupby("task_id").mean()


def standings(scores: pd.DataFrame) -> pd.DataFrame:
    """Means over tasks, best first. `lead` is rocBlend's skill less the learner's, and `se` is paired."""
    skill = 100 * (1 - scores.div(scores["KM"], axis=0))
    lead = skill.rsub(skill[OURS], axis=0)
    columns = {
        "skill": skill.mean(),
        "rank": scores.rank(axis=1).mean(),  # tied learners share the mean of their ranks
        "lead": lead.mean(),
        "se": lead.sem(),
        "wins": (lead > 0).sum(),
        "tasks": len(scores),
    }
    return pd.DataFrame(columns).sort_values("skill", ascending=False)


def by_subset(scores: pd.DataFrame) -> dict[str, pd.DataFrame]:
    kept = {name: scores.drop(index=tasks, errors="ignore") for name, tasks in LEFT_OUT.items()}
    return {f"{name} ({len(rows)})": standings(rows) for name, rows in kept.items() if len(rows)}


def report(subsets: dict[str, pd.DataFrame]) -> str:
    """Markdown. A cell is the mean skill, with the mean rank in brackets."""
    tables = list(subsets.values())
    lines = [["Learner", *subsets], ["---"] * (1 + len(tables))]
    for learner in tables[0].index:
        lines.append([learner, *("{skill:.2f} ({rank:.1f})".format(**x.loc[learner]) for x in tables)])
    best = [table.drop(index=OURS).iloc[0] for table in tables]
    lines.append(["Their best", *(str(x.name) for x in best)])
    lines.append(["Lead over it (se)", *(f"{x['lead']:+.2f} ({x['se']:.2f})" for x in best)])
    lines.append(["Tasks won against it", *(f"{x['wins']:.0f}" for x in best)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def complaints(ours: pd.DataFrame) -> Iterator[str]:
    """For each task, how many folds failed and how many warned, with the first fold's messages."""
    for task, rows in ours.groupby("task_id"):
        for verb, said in (("failed", rows["error"].dropna()), ("warned", rows["warnings"].map(" ".join))):
            if len(said := said[said != ""]):
                yield f"{task}: {len(said)} of {len(rows)} folds {verb}. {said.iloc[0]}"


def draw(subsets: dict[str, pd.DataFrame]) -> Figure:
    """The first two subsets, for the learners that remove more than 1% of Kaplan-Meier's score."""
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    gaps, ranks = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    learners = next(iter(subsets.values())).query("skill > 1").index
    looks = [(-0.16, "o", "#0072B2"), (0.16, "s", "#D55E00")]
    for (name, table), (shift, marker, colour) in zip(subsets.items(), looks, strict=False):
        rows, places = table.loc[learners], np.arange(len(learners)) + shift
        reach = rows["se"] * student.ppf(0.975, rows["tasks"] - 1)
        look: dict[str, Any] = {"marker": marker, "color": colour, "linestyle": "", "markersize": 4.5}
        gaps.errorbar(-rows["lead"], places, xerr=reach, elinewidth=1, **look)
        ranks.plot(rows["rank"], places, label=name, **look)
    gaps.axvline(0, color="0.4", linewidth=0.8, zorder=0)
    gaps.set_yticks(range(len(learners)), learners)
    gaps.set(xlabel="Mean skill less rocBlend's, with paired 95% limits", ylim=(len(learners) - 0.5, -0.5))
    ranks.set(xlabel="Mean rank (1 is best)", xlim=(1, None))
    figure.legend(title="Tasks", loc="outside upper center", ncols=2, frameon=False)
    for axes in (gaps, ranks):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.92")
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.neutral", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="a copy of the repository slds-lmu/paper_2023_survival_benchmark")
    add("--tasks", nargs="+", help="run only these; the report also has those in the cache")
    add("--cache", type=Path, help="a file that keeps finished tasks; delete it after changing the code")
    add("--figure", type=Path, help="where to save the figure")
    options = parser.parse_args(arguments)
    theirs = their_scores(options.folder)
    every = list(theirs.index.unique("task_id"))
    if unknown := set(options.tasks or []) - set(every):
        parser.error(f"there is no task {', '.join(sorted(unknown))}; the tasks are {', '.join(every)}")
    tasks = {task: list(folds(options.folder, task)) for task in options.tasks or every}
    gap = max(check_scorer(task, each, theirs["KM"][task]) for task, each in tasks.items())
    print(f"On {sum(map(len, tasks.values()))} folds the scorer is within {gap:.1g} of their KM.", flush=True)
    records = json.loads(options.cache.read_text()) if options.cache and options.cache.exists() else {}
    for task in tqdm([task for task in tasks if task not in records], unit="task", disable=None):
        records[task] = [run_fold(task, fold) for fold in tasks[task]]
        if options.cache:
            (draft := Path(f"{options.cache}.part")).write_text(json.dumps(records))
            draft.replace(options.cache)
    if len(records) < len(every):
        print(f"Only {len(records)} of the {len(every)} tasks have been run.", file=sys.stderr)
    ours = pd.DataFrame([fold for task in records.values() for fold in task])
    subsets = by_subset(by_task(theirs, ours))
    print("", report(subsets), "", *complaints(ours), sep="\n")
    if ours["warnings"].map(bool).any():
        strict = report(by_subset(by_task(theirs, ours, warnings_fail=True)))
        print("\nIf a fold on which rocBlend warned counted as a failure:\n", strict, sep="\n")
    if options.figure:
        draw(subsets).savefig(options.figure, dpi=130)


if __name__ == "__main__":
    main()
