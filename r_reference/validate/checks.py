"""The list of checks. Each runs once for each of its data sets."""

from r_reference.recorded import CASES
from r_reference.validate import curves, formulas, inputs, other_methods, roctree
from r_reference.validate.cohorts import COHORTS
from r_reference.validate.compare import Check

_ALL = tuple(COHORTS)

CHECKS = (
    Check("Leaf curves and bands", "survfit", curves.leaf_curves, _ALL),
    Check("Tree along paths", "survfit", curves.tree_paths, _ALL),
    Check("Forest along paths", "weighted survfit", curves.forest_paths, _ALL),
    Check("icon of a marker", "concordance", other_methods.concordances, _ALL),
    Check("Status codings", "Surv", inputs.status_codings, _ALL),
    Check("Near-ties", "aeqSurv", inputs.near_ties, _ALL),
    Check("Visits", "tmerge", inputs.visits, _ALL),
    Check("Cut and long forms", "survSplit", inputs.cut_intervals, _ALL),
    Check("Refused overlaps", "survcheck", inputs.overlaps, _ALL),
    Check("Formulas", "model.frame", formulas.model_frames, _ALL),
    Check("Data from R", "saveRDS, save, rpy2", inputs.data_from_r, _ALL),
    Check("Cox comparator", "coxph", other_methods.cox_models, _ALL, tolerance=1e-6),
    Check("Planted split", "rpart", other_methods.planted_splits, _ALL),
)
RECORDED = Check("Trees and curves", "rocTree, recorded", roctree.recorded, tuple(CASES))
LIVE = Check("Trees and curves", "rocTree, live", roctree.live, roctree.TREE_CASES)
