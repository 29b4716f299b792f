// Risks against time, in SVG.

import { drawing, element } from "./elements.js";
import { numberText, roundSteps } from "./numbers.js";

const MARGIN = { left: 46, right: 18, top: 12, bottom: 44 };
const N_STYLES = 5;

export const seriesClass = (j) => `series-${j % N_STYLES}`;

/** Only a few scales are used for risks, so that the curve moves as the values do, and not the axis. */
function levelsFor(largest, areRisks) {
  if (!areRisks) return roundSteps(0, Math.max(largest, 0.1), 5);
  const top = [0.1, 0.25, 0.5, 0.8].find((x) => x >= largest) ?? 1;
  return roundSteps(0, top, 5);
}

const position = (x) => x.toFixed(1);

function drawAxes({ across, up, ticks, levels, width, height }, { timeLabel, areRisks }) {
  const [left, right, floor] = [MARGIN.left, width - MARGIN.right, height - MARGIN.bottom];
  const levelText = (x) => (areRisks ? `${numberText(100 * x)}%` : numberText(x));
  return [
    levels.map((x) => [
      drawing("line", { class: x ? "grid" : "axis", x1: left, x2: right, y1: up(x), y2: up(x) }),
      drawing("text", { x: left - 6, y: up(x), dy: "0.35em", "text-anchor": "end" }, levelText(x)),
    ]),
    ticks.map((x) => [
      drawing("line", { class: "axis", x1: across(x), x2: across(x), y1: floor, y2: floor + 4 }),
      drawing("text", { x: across(x), y: floor + 18, "text-anchor": "middle" }, numberText(x)),
    ]),
    drawing("text", { x: (left + right) / 2, y: height - 6, "text-anchor": "middle" }, timeLabel),
  ];
}

function drawSeries({ across, up }, times, points, areVisits) {
  const along = (name) => points.map((point, j) => `${across(times[j])},${up(point[name])}`);
  const parts = [drawing("polyline", { class: "line", points: along("value").join(" ") })];
  if (!areVisits && "lower" in points[0]) {
    const outline = [...along("upper"), ...along("lower").reverse()];
    parts.unshift(drawing("polygon", { class: "band", points: outline.join(" ") }));
  }
  for (const [j, { value, lower, upper }] of [...points.entries()].slice(areVisits ? 0 : -1)) {
    const x = across(times[j]);
    if (areVisits && lower !== undefined) {
      parts.push(drawing("line", { class: "whisker", x1: x, x2: x, y1: up(lower), y2: up(upper) }));
    }
    parts.push(drawing("circle", { class: "dot", cx: x, cy: up(value), r: 4 }));
  }
  return parts;
}

function drawLegend(series) {
  const sample = () => drawing("line", { class: "line", x1: 0, x2: 28, y1: 5, y2: 5 });
  const key = (j) =>
    drawing("svg", { class: seriesClass(j), width: 28, height: 10, "aria-hidden": true }, sample());
  const items = series.map(({ name }, j) => element("li", {}, key(j), name));
  return element("ul", { class: "legend" }, items);
}

/** Each of `series` has a `name`, and `points` of { value, lower, upper } at the rising `times`. */
export function drawChart(times, series, options) {
  const { width, description, areRisks, areVisits } = options;
  const height = Math.round(Math.min(Math.max(0.55 * width, 210), 280));
  const largest = Math.max(...series.flatMap(({ points }) => points.map((x) => x.upper ?? x.value)));
  const [levels, steps] = [
    levelsFor(largest, areRisks),
    roundSteps(times[0], times.at(-1), width < 400 ? 5 : 7),
  ];
  const [first, last] = areVisits ? [steps[0], steps.at(-1)] : [times[0], times.at(-1)];
  const [wide, tall] = [width - MARGIN.left - MARGIN.right, height - MARGIN.top - MARGIN.bottom];
  const frame = {
    across: (x) => position(MARGIN.left + (wide * (x - first)) / (last - first)),
    up: (y) => position(MARGIN.top + tall * (1 - y / levels.at(-1))),
    ticks: steps.filter((x) => x >= first && x <= last),
    levels,
    width,
    height,
  };
  const picture = drawing(
    "svg",
    { role: "img", "aria-label": description, width, height, viewBox: `0 0 ${width} ${height}` },
    drawAxes(frame, options),
    series.map(({ points }, j) =>
      drawing("g", { class: seriesClass(j) }, drawSeries(frame, times, points, areVisits)),
    ),
  );
  return element("div", {}, series.length > 1 && drawLegend(series), picture);
}
