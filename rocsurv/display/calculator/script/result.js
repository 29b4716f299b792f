// The result in words, figures, charts and tables, or else the reason why there is none.
//
// A forecast has `times` from now to the horizon, and for each outcome its { value, lower, upper } at those.
// With competing causes, the last outcome is any of them.

import { drawChart, seriesClass } from "./chart.js";
import { element } from "./elements.js";
import { countText, numberText, percentText, roundSteps } from "./numbers.js";

const capitalised = (words) => words.charAt(0).toUpperCase() + words.slice(1);

function lengthText(page, length) {
  const unit = page.timeUnit || "units of time";
  const singular = unit.replace(/^(year|month|week|day|hour|minute|unit)s\b/, "$1");
  return `${numberText(length)} ${length === 1 ? singular : unit}`;
}

const withUnit = (words, page) => (page.timeUnit ? `${words} (${page.timeUnit})` : words);

const valueText = (page, x) => (page.isRepeated ? countText(x) : percentText(x));

/** The exact value stays on the page, for anyone who checks it against another program. */
const valueShown = (page, x) => element("data", { value: x }, valueText(page, x));

const limitsShown = (page, { lower, upper }, to = " to ") => [
  valueShown(page, lower),
  to,
  valueShown(page, upper),
];

function quantityText(page) {
  if (page.isRepeated) return `expected number of events${page.event ? ` (${page.event})` : ""}`;
  return page.causes.length ? "risk of each outcome" : `risk of ${page.event || "the event"}`;
}

function leadText(page, rows) {
  const from = page.takesVisits ? ` of visit ${rows.length}` : "";
  return `${capitalised(quantityText(page))} within ${lengthText(page, page.horizon)}${from}`;
}

const outcomeNames = (page) =>
  page.causes.length ? [...page.causes, "Any of these"] : [page.isRepeated ? "Expected number" : "Risk"];

/** Natural frequencies, which people judge better than percentages. */
function frequencyText(page, value) {
  const within = `within ${lengthText(page, page.horizon)}`;
  const among = (n) => `Among ${n.toLocaleString("en")} people with these values, the model expects`;
  if (page.isRepeated) {
    const count = value < 0.01 ? "fewer than 1 event" : `about ${Math.round(100 * value)} events in all`;
    return `${among(100)} ${count} ${within}, if all are followed for that long.`;
  }
  const outcome = `to have ${page.causes.length ? "one of these outcomes" : "this outcome"} ${within}`;
  if (value < 0.001) return `${among(1000)} fewer than 1 ${outcome}.`;
  if (value > 0.99) return `${among(100)} more than 99 ${outcome}.`;
  const size = value < 0.01 ? 1000 : 100;
  const count = Math.round(size * value);
  return `${among(size)} about ${count} ${outcome}, and ${size - count} not to.`;
}

function figuresShown(page, points) {
  const figures = outcomeNames(page).map((name, j) =>
    element(
      "div",
      { class: j && j === page.causes.length ? "series-any" : seriesClass(j) },
      element("dt", { class: page.causes.length ? "" : "unseen" }, name),
      element("dd", { class: "estimate" }, valueShown(page, points[j].value)),
      page.level && element("dd", { class: "hint" }, `${page.level} limits: `, limitsShown(page, points[j])),
    ),
  );
  return element("dl", { class: "figures" }, figures);
}

/** Each of `rows` is its heading, and then a point for each outcome. */
function tableShown(page, heading, rows) {
  const limits = (point) => page.level && element("div", { class: "hint" }, limitsShown(page, point, "–"));
  const cell = (point) => element("td", {}, valueShown(page, point.value), limits(point));
  const row = ([time, ...points]) =>
    element("tr", {}, element("th", { scope: "row" }, time), points.map(cell));
  const headings = [heading, ...outcomeNames(page)].map((x) => element("th", { scope: "col" }, x));
  const caption =
    page.level && element("caption", { class: "hint" }, `With ${page.level} confidence limits.`);
  const parts = [
    caption,
    element("thead", {}, element("tr", {}, headings)),
    element("tbody", {}, rows.map(row)),
  ];
  return element("div", { class: "scrolls" }, element("table", {}, parts));
}

/** A chart of each cause, above a table of the `listed` times. */
function panelShown(page, { id, title, timeLabel, times, outcomes, listed, areVisits }, width) {
  const series = outcomes.map((points, j) => ({ name: outcomeNames(page)[j], points }));
  const description = `Chart: ${title}. The table that follows has its values.`;
  const options = { width, description, timeLabel, areVisits, areRisks: !page.isRepeated };
  const rows = listed.map((time) => [
    numberText(time),
    ...outcomes.map((points) => points[times.indexOf(time)]),
  ]);
  const chart = drawChart(times, series.slice(0, page.causes.length || 1), options);
  return element(
    "div",
    { id, class: "panel" },
    element("h3", {}, title),
    chart,
    tableShown(page, timeLabel, rows),
  );
}

/** The round times ahead that the table lists. The last is the horizon. */
export function listedTimes(horizon) {
  return [...roundSteps(0, horizon, 6).filter((x) => x > 0 && x < horizon * (1 - 1e-9)), horizon];
}

function notesShown(level, heading, notes) {
  const item = ([cell, { words }]) =>
    element("li", {}, element("a", { href: `#${cell.input.id}` }, cell.name), `: ${words}`);
  const list = notes.length > 0 && element("ul", {}, notes.map(item));
  return element("div", { class: `box ${level}` }, element("p", {}, heading), list);
}

/** `notes` are pairs of a cell and its note. Returns what is `shown`, and what is `spoken` to a screen reader. */
export function describeWithheld(notes) {
  const problems = notes.filter(([, { level }]) => level === "problem");
  if (problems.length) {
    const heading = "No result until this is corrected:";
    const spoken = [heading, ...problems.map(([cell, { words }]) => `${cell.name}: ${words}`)].join(" ");
    return { shown: [notesShown("problem", heading, problems)], spoken };
  }
  const names = notes.map(([cell]) => cell.name);
  const spoken =
    names.length && names.length < 4
      ? `Still needed: ${names.join("; ")}.`
      : "Fill in the patient's values to see the result.";
  return { shown: [notesShown("", spoken, [])], spoken };
}

/** As `describeWithheld`. `forecasts` has one for each of `rows`, and all but the last need only the horizon. */
export function describeResult(page, rows, forecasts, cautions, width) {
  const atHorizon = forecasts.map(({ outcomes }) => outcomes.map((points) => points.at(-1)));
  const [now, lead, quantity] = [atHorizon.at(-1), leadText(page, rows), capitalised(quantityText(page))];
  const heading = "Take care with this result:";
  const ahead = {
    id: "ahead",
    title: `${quantity} over time`,
    timeLabel: withUnit(page.takesVisits ? `Time after visit ${rows.length}` : "Time ahead", page),
    listed: listedTimes(page.horizon),
    ...forecasts.at(-1),
  };
  const times = rows.map(({ time }) => time);
  const byVisit = {
    id: "by-visit",
    title: `${quantity} within ${lengthText(page, page.horizon)} of each visit`,
    timeLabel: withUnit("Time of visit", page),
    times,
    listed: times,
    outcomes: now.map((_, j) => atHorizon.map((points) => points[j])),
    areVisits: true,
  };
  const shown = [
    cautions.length > 0 && notesShown("caution", heading, cautions),
    element("p", { class: "lead" }, lead),
    figuresShown(page, now),
    element("p", {}, frequencyText(page, now.at(-1).value)),
    page.causes.length > 0 && element("p", { class: "hint" }, "Each risk is of that outcome coming first."),
    rows.length > 1 && panelShown(page, byVisit, width),
    panelShown(page, ahead, width),
  ];
  const figures = outcomeNames(page).map(
    (name, j) => `${page.causes.length ? name : ""} ${valueText(page, now[j].value)}`,
  );
  const warnings = cautions.map(([cell, { words }]) => `${cell.name}: ${words}`);
  return { shown: shown.filter(Boolean), spoken: [`${lead}: ${figures.join(", ")}.`, ...warnings].join(" ") };
}
