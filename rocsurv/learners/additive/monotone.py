"""The constraints under which a covariate's shape only rises, or only falls, at every time."""

import numpy as np

from rocsurv.core.cone import Cone
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.learners.additive.basis import Basis

_FLAT = 1e-10


def monotone_cone(
    basis: Basis, common: Floats, drifting: Integers, phase: Floats, signs: Integers
) -> Cone | None:
    """Shapes are straight between knots and in the phase, so it is enough to bind each step at both ends."""
    from scipy.sparse import csr_array, hstack, vstack

    blocks, groups = [], []
    for j in np.flatnonzero(signs).tolist():
        steps = signs[j] * np.diff(basis.terms[j].table[1:], axis=0)
        if not len(steps := steps[steps.any(axis=1)]):
            continue
        own = np.zeros((len(steps), len(basis.roles)))
        own[:, basis.columns[j]] = steps / np.abs(steps).max(axis=1, keepdims=True)
        blocks.append(csr_array(own))
        groups += [j] * len(steps)
    if not blocks:
        return None
    steady = vstack(blocks, format="csr")
    ends = [hstack([steady, csr_array(steady @ common), steady[:, drifting] * x]) for x in phase[[0, -1]]]
    return Cone(csr_array(vstack(ends)), np.tile(groups, 2))


def levelled(coefficients: Floats, basis: Basis, drifting: Integers, signs: Integers) -> Floats:
    """A shape that its constraint holds flat is flat but for rounding, which could have either sign."""
    is_bound = signs[np.append(basis.owner, basis.owner[drifting])] != 0
    return np.where(is_bound & (np.abs(coefficients) < _FLAT), 0.0, coefficients)
