"""The Brier score and the AUC on five real cohorts, cross-validated by subject with `compare`."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from r_reference.accuracy import cohorts
from r_reference.accuracy.contenders import BaselineForest
from rocsurv import compare

_HEADINGS = {
    "blend": "`rocBlend`",
    "landmark": "`rocLandmark`",
    "forest": "`rocForest`",
    "tuned": "`tuneForest`",
    "cox": "Cox",
    "baseline": "Baseline forest",
    "none": "No covariates",
}


def cross_validate(name: str, methods: Sequence[str], seed: int, **options: Any) -> pd.DataFrame:
    print(name, file=sys.stderr, flush=True)
    study = cohorts.load(name)
    baseline = partial(BaselineForest, study, seed)
    models: dict[str, Any] = {_HEADINGS[x]: baseline if x == "baseline" else x for x in methods}
    options |= {"landmark": study.landmarks, "horizon": study.horizon, "models": models, "seed": seed}
    found = compare("Surv(start, stop, event) ~ .", study.data, "id", **options)
    return (found.against("Cox") if "cox" in methods else found).table.assign(cohort=name)


def tables(results: pd.DataFrame) -> str:
    """Markdown, from the cohorts' stacked tables."""
    parts = []
    for measure, title, digits, best_of in (("auc", "AUC", 3, "max"), ("brier", "Brier score", 4, "min")):
        rows = results[results["measure"] == measure]
        if measure == "auc":
            rows = rows[rows["model"] != _HEADINGS["none"]]  # 0.5 by definition
        is_best = rows["estimate"] == rows.groupby("cohort")["estimate"].transform(best_of)
        scores = rows["estimate"].map(f"{{:.{digits}f}}".format)
        bracketed = f" ({{:.{digits}f}})".format
        cells = scores.mask(is_best, "**" + scores + "**") + rows["se"].map(bracketed)
        parts.append(_markdown(title, rows, cells))
        if (rows["model"] == "Cox").any() and len(rows := rows[rows["model"] != "Cox"]):
            cells = rows["difference"].map(f"{{:+.{digits}f}}".format) + rows["differenceSe"].map(bracketed)
            parts.append(_markdown(f"{title} minus Cox's", rows, cells))
    return "\n\n".join(parts)


def _markdown(corner: str, rows: pd.DataFrame, cells: pd.Series) -> str:
    headings = [corner, *rows["model"].unique()]
    body = [[str(name), *row] for name, row in cells.groupby(rows["cohort"], sort=False)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *body])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m r_reference.accuracy.comparison", description=__doc__)
    add = parser.add_argument
    add("--cohorts", nargs="+", choices=list(cohorts.PLANS), default=list(cohorts.PLANS))
    add("--methods", nargs="+", choices=list(_HEADINGS), default=list(_HEADINGS), help="baseline needs R")
    add("--folds", type=int, default=5, help="(default %(default)s)")
    add("--repeats", type=int, default=1, help="(default %(default)s)")
    add("--seed", type=int, default=1, help="for the folds and the forests (default %(default)s)")
    options = vars(parser.parse_args(arguments))
    names = options.pop("cohorts")
    print(tables(pd.concat([cross_validate(x, n_jobs=1, **options) for x in names], ignore_index=True)))


if __name__ == "__main__":
    main()
