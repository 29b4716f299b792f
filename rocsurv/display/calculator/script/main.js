// Starts the calculator, and renews the result at every change. Nothing is stored or sent.

import { byId, element } from "./elements.js";
import { forecast } from "./forecast.js";
import { Form } from "./form.js";
import { readPatient, withholds } from "./patient.js";
import { describeResult, describeWithheld, listedTimes } from "./result.js";

const N_STEPS = 50;
const PAUSE_BEFORE_SPEAKING = 800;
const PRINTED_WIDTH = 340;

function timesToDraw(horizon) {
  const even = Array.from({ length: N_STEPS }, (_, j) => (horizon * j) / N_STEPS);
  return [...new Set([...even, ...listedTimes(horizon)])].sort((a, b) => a - b);
}

class Calculator {
  constructor(model, page) {
    this.model = model;
    this.page = page;
    this.earlier = new Map();
    this.form = new Form(page, () => this.renew());
  }

  /** Forecasts from earlier visits are kept while their rows stay the same, since limits are slow to work out. */
  forecasts(rows) {
    const { model, page, earlier } = this;
    this.earlier = new Map();
    return rows.map((_, j) => {
      const [known, times] = [
        rows.slice(0, j + 1),
        j + 1 < rows.length ? [page.horizon] : timesToDraw(page.horizon),
      ];
      const key = JSON.stringify([known, times.length]);
      this.earlier.set(key, earlier.get(key) ?? forecast(model, known, times));
      return this.earlier.get(key);
    });
  }

  describe(width) {
    const { rows, notes } = readPatient(this.model, this.page, this.form);
    for (const [cell, note] of notes) cell.show(note);
    const withheld = [...notes].filter(([, note]) => withholds(note));
    const isUntouched = [...notes].every(([cell, { isBlank }]) => isBlank || cell.field === this.page.time);
    if (withheld.length || isUntouched) return describeWithheld(withheld);
    const forecasts = this.forecasts(rows);
    const numbers = forecasts.flatMap(({ outcomes }) => outcomes.flat().flatMap(Object.values));
    if (!numbers.every(Number.isFinite)) throw new RangeError("The model has no answer for these values.");
    const cautions = [...notes].filter(([, { level }]) => level === "caution");
    return describeResult(this.page, rows, forecasts, cautions, width);
  }

  /** Whatever goes wrong, the last patient's result must not stay on the page. */
  renew(width = byId("chart-width").clientWidth) {
    let described;
    try {
      described = this.describe(Math.max(width, 240));
    } catch (error) {
      const spoken = `No result could be worked out. ${error.message}`;
      described = { shown: [element("p", { class: "box problem" }, spoken)], spoken };
    }
    byId("result").replaceChildren(...described.shown);
    clearTimeout(this.speaking);
    this.speaking = setTimeout(() => {
      if (byId("spoken").textContent !== described.spoken) byId("spoken").textContent = described.spoken;
    }, PAUSE_BEFORE_SPEAKING);
  }
}

function start() {
  const [model, page] = ["model-json", "page-json"].map((id) => JSON.parse(byId(id).textContent));
  const calculator = new Calculator(model, page);
  byId("failure").hidden = true;
  byId("calculator").hidden = false;
  byId("form").addEventListener("submit", (event) => {
    event.preventDefault();
    byId("results-heading").focus({ preventScroll: true });
    byId("results").scrollIntoView();
  });
  byId("print").addEventListener("click", () => window.print());
  window.addEventListener("beforeprint", () => calculator.renew(PRINTED_WIDTH));
  for (const name of ["afterprint", "resize"]) window.addEventListener(name, () => calculator.renew());
  calculator.renew();
}

start();
