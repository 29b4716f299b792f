"""How far an exported model's risks are from its fit's: `python -m r_reference.accuracy.exported FOLDER`.

The differences are those that `export` reports, for the training subjects at the file's grid times.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import rocsurv
from r_reference.accuracy.blend import cohorts as baseline
from r_reference.accuracy.landmark import cohorts as changing

_LARGE = ["Framingham", "dataDIVAT1"]
_WITH_CAUSES = ["Melanoma", "follic"]
_MODELS: dict[str, Callable[..., Any]] = {
    "blend": partial(rocsurv.rocBlend, seed=1),
    "forest": partial(rocsurv.rocForest, control={"calibrate": True}, seed=1),
    "tree": partial(rocsurv.rocTree, ensemble=False, seed=1),
    "coxph": rocsurv.coxph,
}


def _with_causes(name: str) -> pd.DataFrame:
    """SurvSet keeps one cause of each cohort, so the events are dealt to two by their row."""
    data = baseline.load(name)
    return data.assign(event=pd.Categorical(data["event"] * (1 + data.index % 2), [0, 1, 2]))


def _fits(folder: Path, names: Sequence[str], models: Sequence[str]) -> Iterator[tuple[str, str, Any]]:
    for name in names:
        if name in changing.COHORTS:
            given: tuple[Any, ...] = "Surv(start, stop, event) ~ .", changing.load(folder, name), "id"
            if "landmark" in models:
                yield name, "landmark", rocsurv.rocLandmark(*given, horizon=changing.COHORTS[name][1], seed=1)
        else:
            data = _with_causes(name[:-1]) if name.endswith("+") else baseline.load(name)
            given = "Surv(time, event) ~ .", data
        for model in (x for x in models if x in _MODELS):
            try:
                yield name, model, _MODELS[model](*given)
            except rocsurv.RocsurvError as error:
                print(model, name, "was not fitted:", error)


def main(arguments: Sequence[str] | None = None) -> None:
    every = [*dict.fromkeys([*baseline.SMALL, *_LARGE]), *(x + "+" for x in _WITH_CAUSES), *changing.COHORTS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=changing.FOLDER)
    parser.add_argument("--cohorts", nargs="+", default=every, help="a + after a name gives it two causes")
    parser.add_argument("--models", nargs="+", default=[*_MODELS, "landmark"])
    options, rows = parser.parse_args(arguments), []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, model, fit in _fits(options.folder, options.cohorts, options.models):
            found = rocsurv.export(fit, Path(folder) / "model.json")
            rows.append((model, name, found.mean, found.percentile99, found.largest, found.size / 1e6))
            print(model, name, *(f"{x:.4f}" for x in rows[-1][2:]), "pooled" * bool(found.notes), flush=True)
    table = pd.DataFrame(rows, columns=["model", "cohort", "mean", "99%", "largest", "MB"])
    table["within"] = (table["mean"] < 0.005) & (table["99%"] < 0.02)
    summary = {"cohort": "count", "within": "sum", "mean": ["median", "max"], "99%": ["median", "max"]}
    print(table.groupby("model").agg(summary).round(4).to_string())


if __name__ == "__main__":
    main()
