"""The kinds of part that a blend may have. The first takes whatever share the others leave."""

from rocsurv.core.monotone import monotone_signs
from rocsurv.core.training import Training
from rocsurv.curves.protocols import Part
from rocsurv.engine.timeline import ROUNDING
from rocsurv.learners.additive.part import AdditivePart
from rocsurv.learners.boosted.part import BoostedPart
from rocsurv.learners.trees.part import ForestPart

PARTS: list[type[Part]] = [AdditivePart, ForestPart, BoostedPart]


def shares_of(training: Training) -> dict[type[Part], float | None]:
    """Return the parts to fit, each with its share of the log hazard, or None for held-out fit to say."""
    shares = {kind: share for kind in PARTS if (share := kind.share(training.control)) != 0}
    if shares.get(BoostedPart, 0) is None and not BoostedPart.is_worth_fitting(training):
        del shares[BoostedPart]
    # A forest that sees no covariate would still get its usual share, and so flatten every effect.
    if shares.get(ForestPart, 0) is None and monotone_signs(training).all():
        del shares[ForestPart]
    free, rest = [kind for kind in shares if shares[kind] is None], 1.0 - sum(filter(None, shares.values()))
    if len(free) == 1 or rest < ROUNDING:
        shares |= dict.fromkeys(free, rest * (rest >= ROUNDING))
    return {kind: share for kind, share in shares.items() if share != 0}
