"""The public names, and how the package starts."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rocsurv
from r_reference.benchmark.responsiveness import readme_example

# Released arguments, in order; those after * are keywords. Add to these, but never remove or reorder.
RELEASED = {
    "rocTree": "formula data id subset ensemble splitBy control * timeVar seed n_jobs progress weights",
    "rocForest": "formula data id subset splitBy control * timeVar seed n_jobs progress weights",
    "rocBlend": "formula data id subset control * timeVar seed n_jobs progress weights istate",
    "rocLandmark": (
        "formula data id subset control * horizon landmarks history timeVar seed n_jobs progress weights"
    ),
    "coxph": "formula data id subset control * weights ties robust timeVar istate",
    "anova": "fit * others",
    "cox_zph": "fit transform terms",
    "tuneForest": "formula data id * subset splitBy control timeVar seed n_jobs progress weights",
    "predict": (
        "object newdata type control * id times landmark horizon cause confInt band state fromState tail"
    ),
    "icon": "object data * id times h weight censoring timeVar maxSubjects weights cause repeated confInt",
    "rocCurve": "object times data * id h censoring timeVar maxSubjects weights cause repeated confInt",
    "brier": "object data * id times landmark horizon risk cause weights timeVar confInt state",
    "auc": "object data * horizon landmark id risk cause weights timeVar times confInt state",
    "importance": "fit data * id groups byTime seed repeats censoring maxSubjects progress weights cause "
    "confInt",
    "profile": "fit vary * type times h cause confInt band landmark average horizon",
    "compare": "formula data id * horizon landmark models folds repeats seed cause weights timeVar n_jobs "
    "progress confInt",
    "validate": "fit data * horizon landmark cause by thresholds id risk weights timeVar confInt",
    "recalibrate": "fit data * slope id weights",
    "sampleSize": "* rSquared parameters rate horizon meanFollowUp shrinkage",
    "survfit": "formula data id subset * weights confInt confType robust timeVar control istate",
    "survdiff": "formula data rho * cause subset",
    "contrast": "fit vary * horizon data id landmark cause confInt tail",
    "explain": "fit newdata * time landmark id cause",
    "calculator": "fit path * horizon labels units levels title note confInt",
    "report": "fit path data * id horizon landmark cause by",
    "plot": "x type * tree digits rankdir shape nodeOnly savePlot file_name file_type ax options",
    "plotTreeHaz": "x ghN * ax options",
    "simu": "n cen scenario summary * seed form visits",
    "trueHaz": "dat",
    "trueSurv": "dat",
    "load": "path * n_jobs",
    "export": "fit path * confInt",
    "read_r": "path",
    "join_data": "response subjects * tables id origin unit account atEnd asOf entry",
    "Measurements": "data time value * by id subset lag lookback repeats",
    "Events": "data time name * by id subset lag lookback count",
    "read_data": "path * table sep decimal encoding skiprows na_values dates text labels quiet",
    "Surv": "time time2 event",
}


def run_python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options)


def test_nothing_is_exported_by_accident():
    others = {
        "RocBlend",
        "Coxph",
        "Anova",
        "CoxZph",
        "RocLandmark",
        "RocForest",
        "RocTree",
        "ForestTree",
        "RocsurvError",
        "RocsurvWarning",
    }
    others |= {"Prediction", "BrierScore", "Concordance", "Importance", "Profile", "RocCurve"}
    others |= {"AucScore", "Comparison", "Validation", "SampleSize", "RecalibratedModel"}
    others |= {"Explanation", "Export", "ExportedModel"}
    others |= {"Survfit", "Survdiff", "Contrast"}
    exported = {
        name for name, value in vars(rocsurv).items() if name[0] != "_" and not inspect.ismodule(value)
    }
    assert exported == set(rocsurv.__all__) - {"datasets"} == set(RELEASED) | others


@pytest.mark.parametrize("name", RELEASED)
def test_released_arguments_stay(name):
    parameters = inspect.signature(getattr(rocsurv, name)).parameters.values()
    positional = [each.name for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD]
    keywords = [each.name for each in parameters if each.name not in positional]
    assert " ".join(positional + ["*"] * bool(keywords) + keywords) == RELEASED[name]


def test_import_loads_nothing_heavy():
    loaded = set(run_python("import rocsurv, sys; print(*sys.modules)").stdout.split())
    assert not loaded & {"matplotlib", "statsmodels", "sklearn", "joblib", "tqdm", "scipy.stats", "rpy2"}


A_FIRST_FIT = """
from rocsurv import datasets, predict, rocTree
aids = datasets.simu_aids(seed=1)
fit = rocTree("Surv(start, stop, event) ~ .", aids, id="patient", ensemble=False, seed=1)
print(predict(fit, aids[aids.patient <= 3], times=[6, 12]))
"""


def test_a_fit_runs_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, since permissions do not stop root."""
    package = tmp_path / "rocsurv"
    shutil.copytree(Path(rocsurv.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for source in list(package.rglob("__init__.py")):
        (source.parent / "__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(package / "__pycache__"))
    result = run_python(
        f"{A_FIRST_FIT}import rocsurv; print(rocsurv.__file__)", cwd=tmp_path, env=environment
    )
    assert "Predicted survival for 3 subjects" in result.stdout and str(package) in result.stdout
    assert result.stderr.count("compiling") == 1
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_readme_example_makes_a_calculator_and_compiles_only_once(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(rocsurv.__file__).parents[1])}
    first, second = (run_python(readme_example(), cwd=tmp_path, env=environment) for _ in range(2))
    assert "Predicted risk for 3 subjects" in first.stdout and (tmp_path / "calculator.html").exists()
    assert second.stderr == ""
