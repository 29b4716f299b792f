#!/usr/bin/env bash
# Installs all that the checks against R need, on Debian: R and its packages from apt, as root or through
# sudo, and rpy2 into the active environment, or else the clone's .venv. PYTHON overrides both. Safe to rerun.
set -euo pipefail

fail() {
    echo "install_r.sh: $*" >&2
    exit 1
}

make_environment="Make and activate an environment first (on Debian this needs the package python3-venv):
    python3 -m venv .venv && . .venv/bin/activate && pip install -e '.[test]'
Then run this script again as the same user; it calls sudo itself."

command -v apt-get >/dev/null || fail "this script needs apt-get. Elsewhere, install R with its packages
survival, rpart, ranger, reticulate, bit64, haven, cmprsk and riskRegression, and run:
pip install rpy2 rdata SurvSet (rpy2==3.5.17 before R 4.5)."

readme_python="$(cd "$(dirname "$0")/.." && pwd)/.venv/bin/python"
if [ -z "${PYTHON:-}${VIRTUAL_ENV:-}" ] && [ -x "$readme_python" ]; then
    PYTHON=$readme_python
fi
python=${PYTHON:-$(command -v python || command -v python3 || true)}
"$python" -m pip --version >/dev/null 2>&1 || fail "found no Python with pip. $make_environment"
if [ -z "${PIP_BREAK_SYSTEM_PACKAGES:-}" ] && "$python" - <<'PYTHON'
import os, sys, sysconfig
is_managed = os.path.exists(os.path.join(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED"))
sys.exit(0 if is_managed and sys.prefix == sys.base_prefix else 1)
PYTHON
then
    fail "pip may not install into $python, which belongs to the system. $make_environment"
fi

as_root=(env DEBIAN_FRONTEND=noninteractive)
if [ "$(id -u)" -ne 0 ]; then
    command -v sudo >/dev/null || fail "installing R needs root, and sudo was not found."
    as_root=(sudo "${as_root[@]}")
fi

# rpy2 is compiled on installation, against R's headers and Python's, and links to what R links to.
"${as_root[@]}" apt-get update
"${as_root[@]}" apt-get install --yes --no-install-recommends \
    r-base-core r-base-dev r-cran-survival r-cran-rpart r-cran-ranger r-cran-reticulate \
    r-cran-bit64 r-cran-haven r-cran-cmprsk r-cran-riskregression \
    python3-dev libffi-dev libtirpc-dev libdeflate-dev libzstd-dev

# Later releases of rpy2 call R_getVar, which R gained in 4.5.
rpy2=$(Rscript --vanilla -e 'cat(if (getRversion() < "4.5") "rpy2==3.5.17" else "rpy2>=3.6")')
"$python" -m pip install "$rpy2" rdata SurvSet

"$python" - <<'PYTHON'
import sys

from rpy2 import robjects

robjects.r("library(survival)")
print(f"{robjects.r('R.version.string')[0]} is ready. Run: {sys.executable} -m r_reference.validate")
PYTHON
