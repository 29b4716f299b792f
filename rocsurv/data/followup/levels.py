"""The labels of new data against a fit's levels."""

from collections import Counter
from dataclasses import replace

import numpy as np

from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.formula.precision import snapped
from rocsurv.data.formula.vectors import Floats, Vector, as_labels, label_value, plain_number, spells_truth
from rocsurv.errors import RocsurvError, did_you_mean, first_few, warn


def match_levels(covariate: Covariate, vector: Vector) -> Vector:
    """By label, or else by the number that the label spells, so that 1, 1.0 and "1" are one level."""
    if vector.kind == "number" and vector.precision is not None:
        numbers = np.array([plain_number(level) for level in covariate.levels])
        vector = Vector("number", snapped(vector.values, numbers, vector.precision))
    vector = as_labels(vector)
    either_is_boolean = spells_truth(vector) or spells_truth(replace(vector, levels=covariate.levels))
    read = label_value if either_is_boolean else plain_number
    repeats = Counter(map(read, covariate.levels))
    by_value = {read(x): x for x in covariate.levels if not np.isnan(read(x)) and repeats[read(x)] == 1}
    known = set(covariate.levels)
    labels, declared = (
        tuple(label if label in known else by_value.get(read(label), label) for label in listed)
        for listed in (vector.levels, vector.declared)
    )
    matched = replace(vector, levels=labels, declared=declared)
    return matched.with_levels(list(dict.fromkeys(covariate.levels + labels)))


def settle_unseen(covariate: Covariate, matched: Vector, codes: Floats) -> None:
    """Recode, in place, the levels that are declared along with the fit's. Refuse other unseen ones."""
    unseen = {matched.levels[int(x)]: x for x in np.unique(codes[codes >= len(covariate.levels)])}
    if not unseen:
        return
    stand_ins = _stand_ins(covariate, matched.declared)
    if undeclared := [label for label in unseen if label not in stand_ins]:
        raise RocsurvError(
            f"The covariate {covariate.name!r} has {first_few(map(repr, undeclared))}, which the fit has "
            f"not seen.{did_you_mean(undeclared[0][:200], covariate.levels)} Its levels are "
            f"{first_few(map(repr, covariate.levels), 10)}. Recode those rows, or leave them out."
        )
    recoded = [
        *range(len(covariate.levels)),
        *(stand_ins.get(x, 0) for x in matched.levels[len(covariate.levels) :]),
    ]
    codes[:] = replace(matched, values=codes).look_up(recoded)
    if covariate.kind == "ordered":
        outcome = first_few(f"{x!r} is read as {covariate.levels[int(stand_ins[x])]!r}" for x in unseen)
    else:
        outcome = "at each split it goes with the majority"
    warn(
        f"The covariate {covariate.name!r} declares {first_few(map(repr, unseen))}, but no training row "
        f"had that, so {outcome}."
    )


def _stand_ins(covariate: Covariate, declared: tuple[str, ...]) -> dict[str, float]:
    """The code for each declared level, if the fit's are declared too. NaN leaves it to the trees."""
    known = set(covariate.levels)
    shared = tuple(label for label in declared if label in known)
    if covariate.kind == "ordered" and shared == covariate.levels:
        # The next level up, as for a value between those of a discrete number.
        below = np.cumsum([label in known for label in declared])
        return dict(zip(declared, np.minimum(below, len(known) - 1).tolist(), strict=True))
    return dict.fromkeys(declared, np.nan) if covariate.kind == "factor" and set(shared) == known else {}
