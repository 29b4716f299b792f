"""`load`."""

import os

from rocsurv.core.arguments import job_count
from rocsurv.curves.protocols import Model
from rocsurv.learners.blend.model import Blend
from rocsurv.learners.cox.model import CoxModel
from rocsurv.learners.exported.landmark import Exported
from rocsurv.learners.landmark.model import LandmarkModel
from rocsurv.learners.trees.calibrated import CalibratedForest
from rocsurv.learners.trees.forest import Forest
from rocsurv.learners.trees.tree import PrunedTree
from rocsurv.models.blend import RocBlend
from rocsurv.models.cox import Coxph
from rocsurv.models.exporting import ExportedModel
from rocsurv.models.forest import RocForest
from rocsurv.models.landmark import RocLandmark
from rocsurv.models.tree import RocTree
from rocsurv.storage.kinds import load_model

AnyFit = RocTree | RocForest | RocBlend | RocLandmark | Coxph | ExportedModel

_FITS: dict[type, type[AnyFit]] = {
    PrunedTree: RocTree,
    Forest: RocForest,
    CalibratedForest: RocForest,
    Blend: RocBlend,
    CoxModel: Coxph,
    LandmarkModel: RocLandmark,
}


def fit_of(model: Model) -> AnyFit:
    if isinstance(model, Exported):
        return ExportedModel(model)
    if model.design.schema.is_multistate:  # its first transition may be a rare one
        return RocBlend(model) if "additive" in model.design.control else Coxph(model)
    return _FITS[type(model.cause_models[0] if model.cause_models else model)](model)


def load(path: str | os.PathLike[str], *, n_jobs: int = -1) -> AnyFit:
    """Read a model that `export` or a fit's `save` wrote, in this or an earlier release. No code in it runs.

    Parameters
    ----------
    path
        The file.
    n_jobs
        Threads for the model's predictions; -1 is every core.

    Returns
    -------
    A fit
        Of the class that was saved, with the same predictions; or an `ExportedModel`.

    Examples
    --------
    >>> from rocsurv import datasets, load, rocTree
    >>> tree = rocTree("Surv(Time, death) ~ z1 + z2", datasets.simDat(), id="id", ensemble=False, seed=1)
    >>> tree.save("tree.rocsurv")
    >>> load("tree.rocsurv").vNames
    ['z1', 'z2']
    """
    return fit_of(load_model(path, job_count(n_jobs)))
