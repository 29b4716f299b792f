"""Notebook output and reports, as Chromium shows them. ROCSURV_REQUIRE_CHROMIUM=1 forbids skipping.

Each test leaves a screenshot in its temporary folder; `pytest --basetemp=FOLDER` says where.
"""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from matplotlib.image import imread

from rocsurv import report
from tests.display import results
from tests.display.results import CAUSES, GROUP, LEVELS, MARKER

WIDTH = 1000
FLAGS = [
    *(
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
        "--hide-scrollbars",
    ),
    *("--disable-background-networking", "--disable-component-update"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
NOTEBOOK = "<!DOCTYPE html><style>body { font: 13px sans-serif } td, th { padding: 0.3em 0.5em }</style>"
# The page is shown whole in a frame, so that a script outside it can report on it.
FRAME = """<!DOCTYPE html><meta charset="utf-8"><body style="margin:0"><script>
function look(frame) {
  const page = frame.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
  frame.style.height = page.documentElement.scrollHeight + "px";
  document.getElementById("seen").textContent = JSON.stringify({
    text: page.body.innerText, title: page.title, width: page.documentElement.scrollWidth,
    injected: all(".injected, script").length, outputs: all("body > .rocsurv").length,
    scrolling: all("table").filter((x) => x.scrollWidth > x.clientWidth + 1).length,
    headings: all("h2").map((x) => x.innerText), pictures: all("img").map((x) => x.naturalWidth),
    addresses: all("[src], [href]").map((x) => (x.src || x.href).slice(0, 15)),
  });
}</script><pre id="seen" hidden></pre>
<iframe onload="look(this)" style="border:0; width:100%" srcdoc="PAGE"></iframe>"""


@pytest.fixture
def show(tmp_path):
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if chromium is None:
        is_required = os.environ.get("ROCSURV_REQUIRE_CHROMIUM", "0") not in ("", "0")
        (pytest.fail if is_required else pytest.skip)(
            "Chromium is not on PATH. On Debian: apt install chromium"
        )

    def seen_in(page):
        file, picture = tmp_path / "frame.html", tmp_path / "screenshot.png"
        file.write_text(FRAME.replace("PAGE", html.escape(page)), encoding="utf-8")
        options = [f"--user-data-dir={tmp_path / 'profile'}", f"--window-size={WIDTH},6800"]
        command = [chromium, *FLAGS, *options, f"--screenshot={picture}", "--dump-dom", file.as_uri()]
        dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=180).stdout
        assert imread(picture)[:400, :, :3].min() < 0.5
        return json.loads(
            html.unescape(re.search(r'<pre id="seen" hidden="">(.*?)</pre>', dom, re.DOTALL)[1])
        )

    return seen_in


def assert_markup_is_text(seen):
    assert [words for words in (MARKER, GROUP, *LEVELS, *CAUSES) if words not in seen["text"]] == []


def test_a_notebook_shows_every_result_with_markup_as_text(show):
    outputs = [result._repr_html_() for result in results.results()]
    control = "<p class=injected>This alone is markup, to show that it would be noticed.</p>"
    seen = show(NOTEBOOK + "<hr>".join([*outputs, control]))
    assert_markup_is_text(seen)
    assert seen["injected"] == 1
    assert seen["outputs"] == len(outputs) and "<u class=injected>P7001" in seen["text"]


def test_a_report_is_whole_and_shows_markup_as_text(show, tmp_path):
    seen = show(report(results.tree(), tmp_path / "tree.html").read_text(encoding="utf-8"))
    assert_markup_is_text(seen)
    assert seen["injected"] == seen["scrolling"] == 0
    by_cause = [f"{name}: cause {x}" for x in CAUSES for name in ("Scores", "Calibration", "Importance")]
    headings = ["Method", "Flow of subjects", "Data", "Model", *by_cause, "Versions", "TRIPOD+AI checklist"]
    assert seen["title"] == "ROC-guided survival tree" and seen["headings"] == headings
    assert len(seen["pictures"]) == 9 and min(seen["pictures"]) > 400 and seen["width"] <= WIDTH
    assert set(seen["addresses"]) == {"data:image/png;"} and "P70" not in seen["text"]
