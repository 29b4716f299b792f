// The fields and the table of visits: making them, and showing a message beside each.

import { byId, element } from "./elements.js";

const MOST_COLUMNS_BESIDE_RESULT = 2;
const MOST_COLUMNS_IN_ROW = 7;

let nCells = 0;

function makeInput(field, attributes) {
  if (field.kind === "choice") {
    const options = field.choices.map((words, place) => element("option", { value: place }, words));
    return element("select", attributes, element("option", { value: "" }), options);
  }
  if (field.kind === "date") return element("input", { ...attributes, type: "date" });
  // A number input would drop what it cannot read, and a phone's keypad for decimals may lack a minus.
  const inputmode = !field.seen || field.least < 0 ? "text" : "decimal";
  return element("input", { ...attributes, type: "text", inputmode, spellcheck: "false" });
}

/** A field's input on the page. The table of visits has a cell of the field in each row. */
class Cell {
  constructor(field) {
    const id = `cell-${++nCells}`;
    const unit = field.unit && element("span", { class: "unit" }, ` (${field.unit})`);
    this.field = field;
    this.visitName = "";
    this.input = makeInput(field, { id, "aria-describedby": `${id}-message` });
    this.message = element("p", { id: `${id}-message`, class: "message" });
    this.box = element("div", {}, element("label", { for: id }, field.label, unit), this.input, this.message);
  }

  get name() {
    return [this.field.label, this.visitName].filter(Boolean).join(", ");
  }

  /** A date that is half typed has no value, but is not a blank. */
  get typed() {
    return this.input.validity.badInput ? "?" : this.input.value;
  }

  show({ level, words }) {
    this.box.className = `field ${level}`;
    this.message.textContent = words;
    this.input.setAttribute("aria-invalid", level === "problem");
  }
}

function showHistory({ fields, time }) {
  const nColumns = 1 + fields.filter((field) => field.changes).length;
  byId("time-origin").hidden = time.least !== 0;
  const isTabular = nColumns <= MOST_COLUMNS_IN_ROW;
  byId("history").hidden = false;
  byId("form-heading").textContent = "Patient, at the first visit";
  byId("calculator").classList.toggle("tabular", isTabular);
  byId("calculator").classList.toggle("wide", isTabular && nColumns > MOST_COLUMNS_BESIDE_RESULT);
}

/** `once` are the cells that hold for the whole history. Each of `visits` has its `time`, and other `cells`. */
export class Form {
  constructor(page, onChange) {
    this.page = page;
    this.onChange = onChange;
    if (page.takesVisits) showHistory(page);
    byId("form").addEventListener("input", onChange);
    byId("add").addEventListener("click", () => {
      this.addVisit().time.input.focus();
      onChange();
    });
    byId("clear").addEventListener("click", () => {
      this.clear();
      this.cells[0].input.focus();
      onChange();
    });
    this.clear();
  }

  get cells() {
    return [...this.once, ...this.visits.flatMap(({ time, cells }) => (time ? [time, ...cells] : cells))];
  }

  clear() {
    const { fields, time, takesVisits } = this.page;
    this.once = fields.filter((field) => !(takesVisits && field.changes)).map((field) => new Cell(field));
    this.visits = takesVisits ? [] : [{ time: time && new Cell(time), cells: [] }];
    byId("fields").replaceChildren(...this.cells.map((cell) => cell.box));
    byId("form-heading").hidden = this.cells.length === 0;
    byId("visits").replaceChildren();
    if (takesVisits) this.addVisit();
    if (time) this.visits[0].time.input.value = time.initial;
  }

  addVisit() {
    const time = new Cell(this.page.time);
    const cells = this.page.fields.filter((field) => field.changes).map((field) => new Cell(field));
    const [legend, remove] = [element("legend"), element("button", { type: "button" }, "Remove")];
    const boxes = [time, ...cells].map((cell) => cell.box);
    const row = element("fieldset", {}, legend, element("div", { class: "fields" }, boxes), remove);
    const visit = { time, cells, row, legend, remove };
    remove.addEventListener("click", () => this.removeVisit(visit));
    this.visits.push(visit);
    byId("visits").append(row);
    this.numberVisits();
    return visit;
  }

  removeVisit(visit) {
    this.visits = this.visits.filter((other) => other !== visit);
    visit.row.remove();
    this.numberVisits();
    byId("add").focus();
    this.onChange();
  }

  numberVisits() {
    for (const [j, { time, cells, legend, remove }] of this.visits.entries()) {
      legend.textContent = `Visit ${j + 1}`;
      remove.setAttribute("aria-label", `Remove visit ${j + 1}`);
      remove.hidden = this.visits.length === 1;
      for (const cell of [time, ...cells]) cell.visitName = `visit ${j + 1}`;
    }
  }
}
