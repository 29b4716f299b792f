// A landmark model's summaries of the visits so far, as vignettes/export-format.md defines them.

import { interpolate, sumOf } from "./parts.js";

const DIGITS = 1e9;
const MANY_KNOTS = 8;

const rounded = (x) => Math.round(x * DIGITS) / DIGITS;

/** A value that repeats may only have been carried forward, so it is no news. */
function isNews(rows, j, term) {
  const [now, before] = [rows[j].values[term], rows[j - 1]?.values[term]];
  return now !== before && !(Number.isNaN(now) && Number.isNaN(before));
}

function measurementsOf({ term, knots, scores, dated }, rows) {
  return rows
    .filter(
      (row, j) => !Number.isNaN(row.values[term]) && (isNews(rows, j, term) || (dated && row.isTyped[term])),
    )
    .map(({ knownFrom, values }) => ({
      time: knownFrom,
      value: values[term],
      score: interpolate(knots, scores, values[term]),
    }));
}

/** The measurements' weighted mean score, and their sums of squares and products about the means. */
function momentsOf(measurements, memory) {
  const age = ({ time }) => (time - measurements.at(-1).time) / memory;
  const weighted = (read) => sumOf(measurements, (x) => Math.exp(age(x)) * read(x));
  const weight = weighted(() => 1);
  const [mean, meanAge] = [weighted((x) => x.score) / weight, weighted(age) / weight];
  return {
    mean,
    spread: Math.sqrt(weighted((x) => (x.score - mean) ** 2) / weight),
    trend:
      weighted((x) => (age(x) - meanAge) * (x.score - mean)) / (1 + weighted((x) => (age(x) - meanAge) ** 2)),
  };
}

/** The mean over time of the score in force, from the first measurement until now. */
function pastScore(measurements, memory, now) {
  const kept = (time) => Math.exp((time - now) / memory);
  const weights = measurements.map(({ time }, j) => kept(measurements[j + 1]?.time ?? now) - kept(time));
  const total = sumOf(weights, (weight) => weight);
  return total > 0
    ? sumOf(measurements, ({ score }, j) => weights[j] * score) / total
    : measurements.at(-1).score;
}

function summaryOf(kind, marker, measurements, memory, now) {
  if (!measurements.length) return ["change", "trend", "spread", "count"].includes(kind) ? 0 : NaN;
  const asValue = (score) => interpolate(marker.scores, marker.knots, rounded(score));
  const values = measurements.map(({ value }) => value);
  return {
    mean: () => asValue(momentsOf(measurements, memory).mean),
    average: () => asValue(pastScore(measurements, memory, now)),
    change: () => rounded(measurements.at(-1).score - pastScore(measurements, memory, now)),
    trend: () => rounded(momentsOf(measurements, memory).trend),
    spread: () => rounded(momentsOf(measurements, memory).spread),
    count: () => rounded(sumOf(measurements, ({ time }) => Math.exp((time - now) / memory))),
    first: () => values[0],
    lowest: () => Math.min(...values),
    highest: () => Math.max(...values),
  }[kind]();
}

/** The last values and the summaries, at the time of the last of the rows. */
export function summarise({ markers, columns, dates, visits, memory: usual }, rows) {
  const { time: now, values } = rows.at(-1);
  const since = (then) => rounded((now - then) / usual) * usual;
  const byTerm = new Map(markers.map((marker) => [marker.term, [marker, measurementsOf(marker, rows)]]));
  const summaries = columns.map(([kind, term, memory]) => {
    const [marker, measurements] = byTerm.get(term);
    if (kind === "time since") return since(measurements.at(-1)?.time ?? rows[0].knownFrom);
    return summaryOf(kind, marker, measurements, memory ?? Infinity, now);
  });
  const isRepeat = (row, term) => row.isTyped[term] && byTerm.get(term)?.[0].knots.length >= MANY_KNOTS;
  const isVisit = (row, j) => visits.some((term) => isNews(rows, j, term) || isRepeat(row, term));
  const lastVisit = rows.filter(isVisit).at(-1);
  return [
    ...values.map((value, term) => (dates.includes(term) ? since(value) : value)),
    ...summaries,
    ...(lastVisit ? [since(lastVisit.knownFrom)] : []),
  ];
}
