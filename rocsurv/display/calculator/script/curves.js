// From hazards to the risk of each cause, as vignettes/export-format.md defines it.
//
// An outlook is what a curve is made from: the terms `x`, and the `start` on the hazards' own clock.
// A landmark model's may also name a `baseline`, and its `share` of the way to the next.

import { countBelow, readPart, sumOf } from "./parts.js";

const MOST_LOG_RISK = 345;

/** Returns the hazard as a function of time. */
function readHazard({ parts, baselines, strata }, { x, baseline = 0, share = 0 }) {
  const values = parts.map((part) => readPart(part, x));
  const stratum = strata ? readPart(strata, x) : () => baseline;
  return (time) => {
    const { times, cumulative, change } = baselines[Math.round(stratum(time))];
    const j = countBelow(times, time);
    if (j === 0 || j === times.length) return 0;
    const logRisk = sumOf(parts, (part, k) => part.slope * values[k](time)) + (share && share * change);
    const rate = (cumulative[j] - cumulative[j - 1]) / (times[j] - times[j - 1]);
    return rate * Math.exp(Math.min(logRisk, MOST_LOG_RISK));
  };
}

/** The terms that put a patient in a stratum for which the model has no baseline; or none. */
export function termsWithoutBaseline({ hazards }, x, time) {
  const lacking = hazards.filter(({ strata }) => strata && Math.round(readPart(strata, x)(time)) < 0);
  return lacking.flatMap(({ strata }) => strata.shapes.map(({ term }) => term));
}

/** The ends of the pieces in which every hazard is constant, up to the last of `times`. */
function pieceEnds(model, hazards, start, times) {
  const own = hazards.flatMap(({ baselines }) => baselines.flatMap((baseline) => baseline.times));
  const last = Math.max(...times);
  const inside = [...new Set([...model.times, ...own, ...times])].filter(
    (time) => time > start && time <= last,
  );
  return inside.sort((a, b) => a - b);
}

/**
 * For each of the `times`, a list of each cause's risk, and then of any cause's if there are several.
 * For repeated events the list holds the expected count.
 */
export function risksAt(model, hazards, outlook, times) {
  const read = hazards.map((hazard) => readHazard(hazard, outlook));
  const reached = new Map();
  let [from, eventFree, risks] = [outlook.start, 1, hazards.map(() => 0)];
  for (const to of pieceEnds(model, hazards, from, times)) {
    const steps = read.map((hazard) => hazard((from + to) / 2) * (to - from));
    const total = sumOf(steps, (step) => step);
    const share = model.repeated || total === 0 ? 1 : (eventFree * -Math.expm1(-total)) / total;
    risks = risks.map((risk, j) => risk + share * steps[j]);
    reached.set(to, risks);
    [from, eventFree] = [to, eventFree * Math.exp(-total)];
  }
  return times.map((time) => {
    const found = reached.get(time) ?? hazards.map(() => 0);
    const all = found.length > 1 ? [...found, sumOf(found, (risk) => risk)] : found;
    return model.repeated ? all : all.map((risk) => Math.min(risk, 1));
  });
}
