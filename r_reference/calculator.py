"""Measure the calculator's page in Chromium, or renew its picture in the manual.

python -m r_reference.calculator [--limits]
python -m r_reference.calculator --picture
"""

import argparse
import contextlib
import io
import re
import statistics
import tempfile
from pathlib import Path

from PIL import Image

from r_reference.chromium import Chromium, find_chromium
from rocsurv import calculator, rocBlend, rocLandmark, simu

_MANUAL = Path(__file__).resolve().parent.parent / "vignettes"
_N_SUBJECTS, _N_VISITS = 3_000, 5
# Fields are found by their labels, and choices by their words.
_ENTER = """(visits) => {
  document.getElementById("clear").click();
  for (const _ of visits.slice(1)) document.getElementById("add").click();
  const rows = [...document.querySelectorAll("fieldset")];
  for (const label of document.querySelectorAll("label")) {
    const typed = visits[Math.max(rows.indexOf(label.closest("fieldset")), 0)][label.firstChild.data];
    if (typed === undefined) continue;
    const { control } = label;
    control.value = control.options ? [...control.options].find((x) => x.textContent === typed).value : typed;
  }
  document.querySelector("input, select").dispatchEvent(new Event("input", { bubbles: true }));
}"""
# Each wait lasts until the frame that shows the result has been drawn.
_DRAWN = "await new Promise((go) => requestAnimationFrame(() => setTimeout(go)))"
_OPENING = f"async () => {{ {_DRAWN}; return performance.now(); }}"
_CHANGE = f"""async (j) => {{
  const input = [...document.querySelectorAll("label")].find((x) => x.textContent === "z1").control;
  const began = performance.now();
  input.value = Number(input.value) + (j % 2 ? -j : j) / 997;
  input.dispatchEvent(new Event("input", {{ bubbles: true }}));
  {_DRAWN};
  if (!document.querySelector(".estimate")) throw new Error("There is no result.");
  return performance.now() - began;
}}"""


def fill_in(chromium: Chromium, visits: list[dict[str, str]]) -> None:
    """Enter a new patient. Each visit gives what to type, by label."""
    chromium.run(_ENTER, visits)


def measure(chromium: Chromium, level: float | None) -> None:
    cohort = simu(_N_SUBJECTS, 0.25, "VI", seed=1, form="intervals")
    formula, horizon = "Surv(start, stop, death) ~ .", round(float(cohort.stop.median()), 1)
    visits = cohort[cohort.id == cohort.id.value_counts().idxmax()].head(_N_VISITS)
    typed = visits.rename(columns={"start": "Time of visit"}).astype(str).to_dict("records")
    for name, fit in {
        "blend": rocBlend(formula, cohort, "id", seed=1),
        f"landmark model, {len(visits)} visits": rocLandmark(formula, cohort, "id", horizon=horizon, seed=1),
    }.items():
        page, openings = calculator(fit, "model.html", horizon=horizon, confInt=level), []
        for _ in range(3):
            chromium.open(page)
            openings.append(chromium.run(_OPENING))
        fill_in(chromium, typed[:1] if name == "blend" else typed)
        changes = [chromium.run(_CHANGE, j) for j in range(1, 21)]
        print(
            f"{name}, {len(fit.vNames)} covariates: {page.stat().st_size / 1e6:.2f} MB; opens in "
            f"{max(openings):.0f} ms at most; a change takes {statistics.median(changes):.0f} ms "
            f"(at most {max(changes):.0f})"
        )


def draw_picture(chromium: Chromium) -> None:
    """Of the tutorial's own page, with the tutorial's first patient."""
    tutorial = (_MANUAL / "sharing.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"^```python\n(.*?)^```$", tutorial, re.MULTILINE | re.DOTALL)), {})
    chromium.open(Path("aids.html"), width=1100, height=600)
    patient = {"Treatment": "Didanosine", "Earlier opportunistic infection": "Yes"}
    counts = {"0": "120", "2": "85", "6": "40", "12": "15"}
    fill_in(chromium, [patient | {"Time of visit": time, "CD4 count": x} for time, x in counts.items()])
    chromium.run("() => document.activeElement.blur()")
    height = chromium.run(
        "() => document.getElementById('by-visit').getBoundingClientRect().bottom + scrollY"
    )
    picture = Image.open(io.BytesIO(chromium.picture())).convert("RGB")
    picture = picture.crop((0, 0, picture.width, round(height) + 16))
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=1).save(
        _MANUAL / "figures" / "calculator.png", optimize=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", action="store_true", help="measure pages with 95%% limits")
    parser.add_argument("--picture", action="store_true", help="renew the picture instead")
    options = parser.parse_args()
    if (program := find_chromium()) is None:
        parser.error("Chromium is not on PATH. On Debian: apt install chromium")
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        contextlib.chdir(folder),
        contextlib.closing(Chromium(program, Path(folder, "profile"))) as browser,
    ):
        if options.picture:
            draw_picture(browser)
        else:
            measure(browser, 0.95 if options.limits else None)
