// From what was typed to the rows that the model reads, with a note on every cell.
//
// A note's level is "usual", "carried", "caution", "needed" or "problem". The last two withhold the result,
// and a caution is repeated beside it.

import { termsWithoutBaseline } from "./curves.js";
import { evaluateTerm } from "./formula.js";
import { parseDate, parseNumber } from "./numbers.js";

const SUFFIX_OF_TIMES = ".measured";

const noted = (level, words) => ({ level, words });

export const withholds = ({ level }) => level === "needed" || level === "problem";

/** The bounds are those of the warnings in Python, which worked them out. */
function judgeValue({ least, most, seen }, value) {
  if (!seen) return noted("usual", "");
  const isUnusual = value < least || value > most;
  if (isUnusual)
    return noted("caution", `Unusual: the study had about ${seen}. Check the value and its unit.`);
  return noted("usual", `Study: ${seen}`);
}

/** Returns the cell's value and its note. A choice's value is its place in the list. */
function readCell({ field, typed }) {
  const { value, problem } = (field.kind === "date" ? parseDate : parseNumber)(typed);
  if (problem) return { value: NaN, ...noted("problem", problem) };
  const usual = judgeValue(field, value);
  if (!Number.isNaN(value)) return { value, ...usual };
  return { value, isBlank: true, ...noted("needed", ["Needed", usual.words].filter(Boolean).join(". ")) };
}

function readTime(cell, before, page) {
  const read = readCell(cell);
  const { least, most, seen } = cell.field;
  const restated = (level, words) => ({ ...read, ...noted(level, words) });
  if (withholds(read)) return read;
  if (read.value < 0) return restated("problem", "A time cannot be negative.");
  if (read.value <= before) return restated("problem", "This must be later than the visit before.");
  if (read.value >= least && read.value <= most) return read;
  return page.takesVisits
    ? restated("caution", `Unusual: the model learnt from times ${seen}, and uses the nearest of those.`)
    : restated("problem", `The study can tell this risk only from times ${seen}.`);
}

/** Follows a patient from visit to visit. */
class Reading {
  constructor(page, form) {
    this.page = page;
    this.notes = new Map(form.once.map((cell) => [cell, readCell(cell)]));
    this.measured = new Map();
    this.rows = [];
    for (const visit of form.visits) this.addRow(visit.time, [...form.once, ...visit.cells]);
  }

  addRow(timeCell, cells) {
    const before = this.rows.at(-1);
    if (timeCell) this.notes.set(timeCell, readTime(timeCell, before?.time, this.page));
    const time = timeCell ? this.notes.get(timeCell).value : this.page.origin;
    const byName = new Map(cells.map((cell) => [cell.field.name, cell]));
    for (const cell of cells) {
      if (!this.notes.has(cell)) this.notes.set(cell, readCell(cell));
      const { isBlank } = this.notes.get(cell);
      if (!isBlank) this.measured.set(cell.field.name, { time, cell });
      else this.allowBlank(cell);
    }
    const columns = new Map(cells.map((cell) => [cell.field.name, this.notes.get(cell).value]));
    if (this.page.time?.name) {
      columns.set(this.page.time.name, time);
      byName.set(this.page.time.name, timeCell);
    }
    for (const name of this.page.dated)
      columns.set(name + SUFFIX_OF_TIMES, this.measured.get(name)?.time ?? NaN);
    const values = this.page.terms.map((term, j) => {
      const own = term.columns.map((name) => byName.get(name)).filter(Boolean);
      return this.termValue(term, columns, own, before?.values[j] ?? NaN);
    });
    // The long form repeats a value whether or not it was measured, so its models cannot count repeats.
    const isTyped = this.page.terms.map(
      ({ columns: names }) =>
        !this.page.isLongForm && names.length === 1 && this.measured.get(names[0])?.time === time,
    );
    // In rocTree's long form everyone enters at 0, with the values of their first row.
    const knownFrom = this.page.isLongForm && !before ? 0 : time;
    this.rows.push({ time, knownFrom, values, isTyped });
  }

  allowBlank(cell) {
    const last = this.page.carries && this.measured.get(cell.field.name);
    if (last) this.restate([cell], "carried", `Blank: as at ${last.cell.visitName}.`);
    else if (cell.field.mayBeBlank) this.restate([cell], "caution", "Blank: taken as not known.");
  }

  termValue(term, columns, cells, lastValue) {
    const { value, isImpossible } = evaluateTerm(term.steps, columns);
    const blanks = cells.filter((cell) => this.notes.get(cell).isBlank);
    const filled = cells.filter((cell) => !blanks.includes(cell));
    if (cells.some((cell) => withholds(this.notes.get(cell)))) return value;
    if (isImpossible) this.restate(filled, "problem", `Impossible: the model cannot work out ${term.text}.`);
    if (value === term.pooled)
      this.restate(filled, "caution", "Rare: the study had few people, or none, with this value.");
    if (isImpossible || !Number.isNaN(value)) {
      // A term such as is.na(x) makes something of a blank, so the last value does not stand in for it.
      const unfilled = blanks.filter((cell) => this.notes.get(cell).level === "carried");
      this.restate(unfilled, "caution", `Blank: taken as not known in ${term.text}.`);
      return value;
    }
    if (this.page.carries && !Number.isNaN(lastValue)) {
      this.restate(filled, "caution", `Not used: ${term.text} is as at the visit before.`);
      return lastValue;
    }
    if (!blanks.length) {
      const level = this.page.takesMissing ? "caution" : "problem";
      this.restate(filled, level, `With this value, ${term.text} is not known.`);
    } else if (!this.page.takesMissing) this.restate(blanks, "needed", "Needed");
    return value;
  }

  restate(cells, level, words) {
    for (const cell of cells) Object.assign(this.notes.get(cell), noted(level, words));
  }
}

/** Returns `rows` of { time, knownFrom } with `values` and `isTyped` by term, and `notes`, a Map by cell. */
export function readPatient(model, page, form) {
  const reading = new Reading(page, form);
  const { rows, notes } = reading;
  if (!page.takesVisits && ![...notes.values()].some(withholds)) {
    const names = termsWithoutBaseline(model, rows[0].values, rows[0].time).flatMap(
      (j) => page.terms[j].columns,
    );
    const cells = form.once.filter(({ field }) => names.includes(field.name));
    reading.restate(cells, "problem", "The study had too few people in this group to give a risk.");
  }
  return { rows, notes };
}
