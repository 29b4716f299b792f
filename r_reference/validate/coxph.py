"""coxph against R's survival, on its own cohorts and on seeded random formulas.

Run `python -m r_reference.validate.coxph` for the largest difference in each quantity. A difference is
relative where R's value is above 1.
"""

import argparse
import re
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from r_reference import bridge
from rocsurv import RocsurvWarning, cox_zph, coxph, predict

_LUNG = _VETERAN = _COLON = "Surv(time, status) ~ "
_PBC, _HEART = "Surv(start, stop, death) ~ ", "Surv(start, stop, event) ~ "
_CGD = "Surv(tstart, tstop, status) ~ "


class Case(NamedTuple):
    data: str
    formula: str
    options: dict[str, Any] = {}


CASES = [
    Case("lung", _LUNG + "age + sex + ph.ecog + wt.loss"),
    Case(
        "lung", _LUNG + "ns(age, 3) + sex * ph.karno + cluster(inst)", {"subset": "!is.na(inst) & age > 45"}
    ),
    Case(
        "lung", _LUNG + 'relevel(factor(ph.ecog), "1") + ns(meal.cal, 2) + strata(sex)', {"weights": "whole"}
    ),
    Case("lung", "Surv(ceiling(time / 90), status) ~ age + sex", {"weights": "share"}),
    Case("lung", "Surv(age, age + time / 365, status) ~ sex + offset(ph.ecog / 2)", {"ties": "breslow"}),
    Case("veteran", _VETERAN + "karno * trt + celltype + poly(age, 2)"),
    Case("veteran", _VETERAN + "karno * strata(celltype) + rcs(age, 4)", {"robust": True}),
    Case("veteran", _VETERAN + "karno + I(2 * karno) + celltype", {"subset": 'celltype != "squamous"'}),
    Case("veteran", _VETERAN + "ordered(celltype) + I(age > 60) + strata(trt, prior)", {"ties": "breslow"}),
    Case("colon", _COLON + "rx + sex + rcs(age) + log1p(nodes) + strata(etype) + cluster(id)"),
    Case(
        "colon",
        _COLON + "(rx + sex + obstruct)^2 + factor(differ)",
        {"subset": "etype == 2", "weights": "share"},
    ),
    Case("pbcseq", _PBC + "age + log(bili) * albumin + factor(edema)", {"id": "id"}),
    Case("pbcseq", _PBC + "ns(log(bili), df = 4) + chol + strata(ascites)", {"id": "id", "weights": "share"}),
    Case("pbcseq", _PBC + "trt + sex + edema", {"id": "id", "robust": True}),
    Case("heart", _HEART + "(age + surgery) * transplant + year"),
    Case("heart", _HEART + "age + transplant + strata(surgery)", {"id": "id", "weights": "whole"}),
    Case("heart", _HEART + "age + surgery", {"weights": "share"}),
    Case("cgd", _CGD + "treat + inherit + steroids + age", {"id": "id"}),
    Case("cgd", _CGD + "treat + age + strata(hos.cat) + cluster(center)", {"id": "id", "ties": "breslow"}),
    Case("cgd", _CGD + "treat * sex + cluster(id)", {"weights": "whole"}),
]
_NUMBERS = [
    "age",
    "karno",
    "log(diagtime)",
    "ns(age, 2)",
    "poly(karno, 2)",
    "rcs(age, 3)",
    "ns(karno, knots = 55)",
]
_FACTORS = ["celltype", "factor(trt)", "I(prior > 0)", 'relevel(celltype, ref = "large")', "ordered(whole)"]


def random_case(seed: int) -> Case:
    """Two numbers and two factors of veteran, joined by random operators."""
    random = np.random.default_rng(seed)

    def pick(listed: list[str], n: int) -> list[str]:
        distinct = {
            next(x for x in ("age", "karno", "celltype", text) if x in text): text
            for text in random.permutation(listed)
        }
        return list(distinct.values())[:n]

    a, b, c, d = random.permutation(pick(_NUMBERS, 2) + pick(_FACTORS, 2))
    layouts = [
        f"{a} * {b} + {c} + {d}",
        f"{a}:{b} + {c} + {a}",
        f"({a} + {b}) * {c} - {a}:{c}",
        f"{a}/{b} + {c}",
    ]
    layouts += [f"({a} + {b} + {c})^2", f"{a}:{b} + {c}:{b} + {d}", f"{b} + {a} %in% {b} + {d} - 1"]
    extra = ["", "", " + strata(share > 1.2)", " + offset(share / 4)", " + cluster(diagtime)"]
    options = {
        "ties": str(random.choice(["efron", "breslow"])),
        "weights": random.choice(["", "whole", "share"]),
    }
    formula = _VETERAN + random.choice(layouts) + random.choice(extra)
    return Case("veteran", formula, {name: x for name, x in options.items() if x})


@cache
def _in_r(name: str) -> Any:
    return bridge.evaluate(
        f"source(path, local = TRUE); {name}", path=str(Path(__file__).parents[1] / "R" / "coxph.R")
    )


@cache
def cohort(name: str) -> pd.DataFrame:
    return bridge.from_r(_in_r("cox_data")(name))


def _gap(ours: Any, theirs: Any) -> float:
    ours, theirs = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
    if ours.shape != theirs.shape or (np.isnan(ours) != np.isnan(theirs)).any():
        return np.inf
    differs = (ours != theirs) & ~np.isnan(ours)
    return float(
        np.max(np.abs(ours[differs] - theirs[differs]) / np.abs(theirs[differs]).clip(min=1), initial=0)
    )


def differences(case: Case) -> dict[str, float]:
    """Return the largest difference in each quantity for which R gives an answer."""
    data = cohort(case.data)
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):
        fit = coxph(case.formula, data, **case.options)
        martingale, schoenfeld = fit.residuals(), fit.residuals("schoenfeld")
        shown, times = martingale.index[:3], np.quantile(schoenfeld.index, [0.2, 0.5, 0.8])
        new = data.loc[shown, [x for x in data if re.search(rf"\b{x}\b", case.formula.partition("~")[2])]]
        new = new.drop(columns="id", errors="ignore")
        curves = predict(fit, new, "cumhaz", times=times, confInt=0.95)
    words = {"ties": repr(case.options.get("ties")), "robust": "TRUE"}
    options = "".join(f", {name} = {words.get(name, x)}" for name, x in case.options.items())
    call = f"coxph({case.formula}, d{options})"
    found = bridge.from_r(
        _in_r("cox_results")(*map(bridge.to_r, (call, case.data, shown.to_numpy() + 1, times)))
    )
    ours = {
        "coef": fit.coef["coef"],
        "se": fit.coef["se"].fillna(0),
        "loglik": fit.loglik,
        "tests": fit.tests["chisq"],
        "concordance": fit.concordance,
        "martingale": martingale,
        "schoenfeld": schoenfeld,
        "zph": cox_zph(fit).table,
        "rank": cox_zph(fit, "rank", terms=False).table,
        "identity": cox_zph(fit, "identity", terms=False).table,
        "curves": np.exp(-np.hstack([*map(np.asarray, (curves.to_numpy(), curves.upper, curves.lower))])),
    }
    names = list(fit.coef.index), list(ours["zph"].index)
    are_same = names == (list(found["names"]), list(found.get("zph_names", names[1])))
    return {"names": 0 if are_same else np.inf} | {x: _gap(ours[x], found[x]) for x in ours if x in found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--formulas", type=int, default=100, help="how many random ones")
    cases = [*CASES, *map(random_case, range(parser.parse_args().formulas))]
    table = pd.DataFrame(map(differences, cases))
    for case, (_, row) in zip(cases, table.iterrows(), strict=True):
        if row.max() > 1e-6:
            print(case, row[row > 1e-6].to_dict())
    print(bridge.versions(), table.agg(["count", "max"]).T, sep="\n")


if __name__ == "__main__":
    main()
