"""With fixed cuts, the printed rules put each of PBC's visits in the leaf that predict gives."""

import re
from functools import cache

import numpy as np
import pytest

from r_reference import bridge
from rocsurv import load, predict, rocTree
from tests.display.by_hand import leaves_by_description, leaves_by_splits

PBC = """{
  first <- pbcseq[!duplicated(pbcseq$id), c("id", "futime", "status", "age", "sex")]
  d <- tmerge(first, first, id, death = event(futime, status == 2))
  d <- tmerge(d, pbcseq, id, bili = tdc(day, bili), albumin = tdc(day, albumin), chol = tdc(day, chol),
              protime = tdc(day, protime), edema = tdc(day, edema), stage = tdc(day, stage))
  list(intervals = as.data.frame(d), visits = pbcseq)
}"""
FORMULA = "Surv(tstart, tstop, death) ~ age + sex + bili + albumin + protime + edema + factor(stage)"


@cache
def pbc():
    return bridge.from_r(bridge.evaluate(PBC))


@pytest.mark.parametrize(("more", "na"), [("", "carry"), (" + chol + log(protime / bili)", "split")])
def test_the_printed_rules_place_every_visit(more, na, tmp_path):
    control = {"cuts": "fixed", "numFold": 0, "minSplitTerm": 5, "minSplitNode": 10, "na": na}
    full = rocTree(FORMULA + more, pbc()["intervals"], "id", ensemble=False, control=control, n_jobs=1)
    full.save(tmp_path / "tree")
    visits = pbc()["visits"].drop(columns="id")
    chart = visits.assign(
        **{
            "factor(stage)": visits.stage.astype(int).astype(str),
            "log(protime/bili)": np.log(visits.protime / visits.bili),
        }
    )
    assert len(visits) == 1945 and full.Frame["is.terminal"].sum() >= 30
    assert bool(re.search("chol.* or missing", str(full))) == (na == "split")
    for fit in (full, full.prune(size=5), load(tmp_path / "tree")):
        predicted = predict(fit, visits, "node", times=[1, 2000, 5000]).to_numpy()
        for by_hand in (leaves_by_splits, leaves_by_description):
            assert (by_hand(str(fit), chart)[:, None] == predicted).all()
