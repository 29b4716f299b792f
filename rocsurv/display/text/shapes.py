"""An additive model's shapes as one table."""

from collections.abc import Sequence

import pandas as pd

from rocsurv.core.description import Shape


def shape_table(shapes: Sequence[Shape]) -> pd.DataFrame:
    """A row for each value shown. A factor's values are its levels."""
    tables = []
    for x in shapes:
        value = pd.Series(x.labels if x.covariate.levels else x.values, dtype=object).mask(pd.isna(x.values))
        estimates = {"effect": x.effect, "se": x.se, "early": x.early, "late": x.late}
        tables.append(pd.DataFrame({"covariate": x.covariate.name, "value": value} | estimates))
    return pd.concat(tables, ignore_index=True)
