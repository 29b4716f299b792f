"""A cohort with every kind of column, and filling in a calculator's form as a user would."""

import numpy as np
import pandas as pd

from r_reference.calculator import fill_in

TERMS = "age + sex + log(bili) + site + ill + factor(stage) + I(albumin / age)"
COLUMNS = ["age", "sex", "bili", "site", "ill", "stage", "albumin"]

_READ = """() => {
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  const values = (cell) => all("data", cell).map((x) => Number(x.value));
  const table = (id) => all(`#${id} tbody tr`).map((row) => all("td", row).map(values));
  const notes = all("input, select").map((x) => [
    x.labels[0].firstChild.data,
    x.parentNode.classList[1],
    document.getElementById(x.getAttribute("aria-describedby")).textContent,
  ]);
  return {
    figures: all(".figures > div").map(values), ahead: table("ahead"), byVisit: table("by-visit"),
    times: all("#ahead tbody th").map((x) => Number(x.textContent)), notes,
    result: document.getElementById("result").innerText,
  };
}"""


def cohort(seed=1, n=240, missing=0.0, delayed=False):
    """Up to four visits a year apart or so. `why` has two causes, and `bili` and `albumin` change."""
    random, rows = np.random.default_rng(seed), []
    for subject in range(n):
        fixed = {"id": subject, "age": random.normal(60, 10), "sex": random.choice(["f", "m"])}
        fixed |= {"site": random.choice(list("ABCD")), "stage": random.integers(1, 4)}
        start, level = random.uniform(40, 42) if delayed else 0.0, random.normal()
        for _ in range(4):
            level, ill = level + random.normal(0, 0.4), random.random() < 0.3
            risk = 0.8 * level + 0.03 * (fixed["age"] - 60) + 0.7 * (fixed["site"] in "BD") + 0.5 * ill
            to_event, to_visit = random.exponential(6 * np.exp(-risk)), random.uniform(0.7, 1.5)
            stop, event = start + min(to_event, to_visit), int(to_event < to_visit)
            values = {"bili": np.exp(level), "albumin": random.normal(3.5, 0.4), "ill": ill}
            rows.append(fixed | values | {"start": start, "stop": stop, "event": event})
            if event:
                break
            start = stop
    data = pd.DataFrame(rows)
    why = pd.Categorical.from_codes(data.event * random.integers(1, 3, len(data)), ["no", "relapse", "death"])
    blanks = {name: data[name].mask(random.random(len(data)) < missing) for name in ("bili", "albumin")}
    return data.assign(why=why, site=data.site.mask(random.random(n)[data.id] < missing), **blanks)


def typed(value):
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    return "" if pd.isna(value) else str(value)


def enter(chromium, *visits):
    """Each visit gives what to type, by label. Returns what the page then shows."""
    fill_in(chromium, [{label: typed(x) for label, x in visit.items()} for visit in visits])
    return shown(chromium)


def shown(chromium):
    return chromium.run(_READ)


def complaints(chromium):
    """Errors, blocked content, and requests for anything but the page itself."""
    kinds = ("Log.entryAdded", "Runtime.exceptionThrown", "Network.requestWillBeSent")
    found = [x["params"] for x in chromium.events if x["method"] in kinds]
    is_own = ("data:image/svg", chromium.run("() => location.href"))  # a date field has the browser's icon
    return [x for x in found if not x.get("request", {}).get("url", "").startswith(is_own)]
