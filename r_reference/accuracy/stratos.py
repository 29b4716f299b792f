"""The example of the STRATOS guidance: develop on R's rotterdam, and validate on its gbsg.

    python -m r_reference.accuracy.stratos

The published figures are those of McLernon et al., Annals of Internal Medicine 2023.
"""

import numpy as np
import pandas as pd

import rocsurv as rs
from r_reference import bridge
from rocsurv.models.fit import Fit

FORMULA = "Surv(years, event) ~ size + grade3 + nodes"
WITH_SPLINE = FORMULA.replace("nodes", "rcs(nodes, c(0, 1, 9))")
PUBLISHED = {"Harrell": 0.652, "Uno": 0.635, "AUC": 0.677, "O/E": 1.017, "slope": 1.056}
PUBLISHED |= {"ICI": 0.030, "E50": 0.026, "E90": 0.075, "Brier": 0.225, "scaled Brier": 0.10}
AT_4_99 = ["AUC", "Brier", "scaled Brier"]


def prepared(
    days: pd.Series, event: pd.Series, size: pd.Series, grade: pd.Series, nodes: pd.Series
) -> pd.DataFrame:
    """Five years of follow-up, and at most 19 nodes."""
    years, nodes = days / 365.25, nodes.clip(upper=19)
    columns = {"years": years.clip(upper=5), "event": (event > 0) & (years <= 5), "size": size.astype(str)}
    return pd.DataFrame(columns | {"grade3": 1 * (grade == 3), "nodes": nodes})


def cohorts() -> tuple[pd.DataFrame, pd.DataFrame]:
    old, new = (bridge.from_r(bridge.evaluate(f"survival::{name}")) for name in ("rotterdam", "gbsg"))
    days = old["rtime"].where((old["recur"] == 1) | (old["death"] == 0), old["dtime"])
    size = pd.cut(new["size"], [0, 20, 50, np.inf], labels=["<=20", "20-50", ">50"])
    return (
        prepared(days, old["recur"] + old["death"], old["size"], old["grade"], old["nodes"]),
        prepared(new["rfstime"], new["status"], size, new["grade"], new["nodes"]),
    )


def measured(fit: Fit, data: pd.DataFrame) -> pd.Series:
    at_5, before = (
        rs.validate(fit, data, horizon=x).table.set_index("measure")["estimate"] for x in (5, 4.99)
    )
    return at_5.where(~at_5.index.isin(AT_4_99), before)


def main() -> None:
    rotterdam, gbsg = cohorts()
    cox = rs.coxph(WITH_SPLINE, rotterdam)
    blend = rs.rocBlend(FORMULA, rotterdam, seed=1, n_jobs=1)
    table = {"published": PUBLISHED, "Cox": measured(cox, gbsg), "rocBlend": measured(blend, gbsg)}
    print(pd.DataFrame(table).round(4))


if __name__ == "__main__":
    main()
