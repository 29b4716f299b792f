"""An additive model's shapes as one table."""

from collections.abc import Sequence

import pandas as pd

from rocsurv.core.description import Shape


def shape_table(shapes: Sequence[Shape]) -> pd.DataFrame:
    """A row for each value shown. A factor's values are its levels."""
    tables = [
        pd.DataFrame(
            {
                "covariate": shape.covariate.name,
                "value": pd.Series(
                    shape.labels if shape.covariate.levels else shape.values, dtype=object
                ).mask(pd.isna(shape.values)),
                "effect": shape.effect,
                "se": shape.se,
                "early": shape.early,
                "late": shape.late,
            }
        )
        for shape in shapes
    ]
    return pd.concat(tables, ignore_index=True)
