// A patient's risks from one moment onwards, with their limits if the model has any.

import { risksAt } from "./curves.js";
import { summarise } from "./history.js";
import { limitsAround, spreadOf } from "./limits.js";
import { countBelow } from "./parts.js";

// Events at time 0 have a piece of their own, which those who reach a landmark have passed.
const INSTANT = 1e-100;

/** What the curve from the last of the rows is made from. */
function outlookOf({ history }, rows) {
  const { time, values } = rows.at(-1);
  if (!history) return { x: values, start: time };
  const { landmarks, starts, summaries } = history;
  const x = summarise(summaries, rows);
  if (!starts) return { x: [...x, Math.min(Math.max(time, landmarks[0]), landmarks.at(-1))], start: INSTANT };
  const j = starts.slice(1).filter((start) => start <= time).length;
  const share = j + 1 < starts.length ? Math.max((time - starts[j]) / (starts[j + 1] - starts[j]), 0) : 0;
  return {
    x: [...x, Math.max(starts[j], landmarks[0])],
    start: Math.max(time - starts[j], INSTANT),
    baseline: j,
    share,
  };
}

/** Halfway through the grid times that are left. */
function referenceTime(model, start) {
  const grid = model.times.slice(1);
  const passed = model.history ? 0 : countBelow(grid, start);
  return (model.history ? start : 0) + grid[Math.min((passed + grid.length) >> 1, grid.length - 1)];
}

function addLimits(model, outlook, clock, outcomes) {
  const { limits, repeated } = model;
  const times = [...clock, referenceTime(model, outlook.start)];
  const refits = limits.refits.map((twins) =>
    twins.map((hazards) => risksAt(model, hazards, outlook, times)),
  );
  return outcomes.map((points, outcome) => {
    const pairsAt = (j) => refits.map((twins) => [twins[0][j][outcome], twins.at(-1)[j][outcome]]);
    const spreads = times.map((_, j) => spreadOf(limits, pairsAt(j), repeated));
    const later = spreads.at(-1).dispersion;
    return points.map(({ value }, j) =>
      clock[j] > outlook.start
        ? { value, ...limitsAround(value, spreads[j], later, limits.critical, repeated) }
        : { value, lower: 0, upper: 0 },
    );
  });
}

/** Returns the `times` ahead of the last row, and for each of the `outcomes` its { value, lower, upper } then. */
export function forecast(model, rows, times) {
  const outlook = outlookOf(model, rows);
  const clock = times.map((ahead) => outlook.start + ahead);
  const risks = risksAt(model, model.hazards, outlook, clock);
  const outcomes = risks[0].map((_, outcome) => risks.map((atTime) => ({ value: atTime[outcome] })));
  return { times, outcomes: model.limits ? addLimits(model, outlook, clock, outcomes) : outcomes };
}
