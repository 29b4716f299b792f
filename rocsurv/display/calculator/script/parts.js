// The parts of a log hazard, as vignettes/export-format.md defines them. x holds a patient's terms.

/** How many of the rising `sorted` are below x. */
export function countBelow(sorted, x) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < x) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Straight between the knots, and level beyond them unless it goes on. `values` may start with `skipped` others. */
export function interpolate(knots, values, x, { goesOn = false, skipped = 0 } = {}) {
  if (Number.isNaN(x)) return NaN;
  if (knots.length === 1) return values[skipped];
  const j = Math.min(Math.max(countBelow(knots, x) - 1, 0), knots.length - 2);
  const share = (x - knots[j]) / (knots[j + 1] - knots[j]);
  const [below, above] = [values[skipped + j], values[skipped + j + 1]];
  return below + (goesOn ? share : Math.min(Math.max(share, 0), 1)) * (above - below);
}

function readShape(shape, values, x) {
  const value = x[shape.term];
  if (Number.isNaN(value)) return values[0];
  return interpolate(shape.knots, values, value, {
    goesOn: shape.extends && Number.isFinite(value),
    skipped: 1,
  });
}

export const sumOf = (items, read) => items.reduce((sum, item, j) => sum + read(item, j), 0);

function shapesPart({ shapes, phase }, x) {
  const steady = sumOf(shapes, (shape) => readShape(shape, shape.values, x));
  const drift = sumOf(shapes, (shape) => (shape.drift ? readShape(shape, shape.drift, x) : 0));
  return (period) => steady + phase[period] * drift;
}

function productsPart({ shapes, products }, x) {
  const read = shapes.map((shape) => readShape(shape, shape.values, x));
  const value = sumOf(products, ([coefficient, ...factors]) =>
    factors.reduce((y, j) => y * read[j], coefficient),
  );
  return () => value;
}

const splitsBeforeByTrees = new WeakMap();

/** For each tree and node, how many of the nodes before it are not leaves. */
function splitsBefore(trees) {
  if (!splitsBeforeByTrees.has(trees)) {
    const counted = trees.map(([nodes]) => {
      let count = 0;
      return nodes.map((input) => (input < 0 ? count : count++));
    });
    splitsBeforeByTrees.set(trees, counted);
  }
  return splitsBeforeByTrees.get(trees);
}

function sumOfLeaves({ inputs, sets, trees, weights }, ranks) {
  const [sums, before] = [weights[0].map(() => 0), splitsBefore(trees)];
  for (let tree = 0; tree < trees.length; tree++) {
    const [nodes, cuts, leaves] = trees[tree];
    let node = 0;
    while (nodes[node] >= 0) {
      const k = before[tree][node];
      const rank = ranks[nodes[node]];
      const cut = cuts[k];
      const goesRight = inputs[nodes[node]].sets
        ? sets[cut].includes(rank)
        : rank
          ? rank > Math.abs(cut)
          : cut < 0;
      node = 2 * k + (goesRight ? 2 : 1);
    }
    const first = (node - before[tree][node]) * sums.length;
    for (let j = 0; j < sums.length; j++) sums[j] += leaves[first + j];
  }
  return sums;
}

function treesPart(part, x) {
  const bins = part.inputs.map(({ term, edges }) =>
    Number.isNaN(x[term]) ? 0 : 1 + countBelow(edges, x[term]),
  );
  let [lastRanks, sums] = [];
  return (period) => {
    const ranks = part.inputs.map(({ ranks: rows }, j) =>
      rows ? rows[rows.length > 1 ? period : 0][bins[j]] : bins[j],
    );
    if (!lastRanks?.every((rank, j) => rank === ranks[j]))
      [lastRanks, sums] = [ranks, sumOfLeaves(part, ranks)];
    return sumOf(sums, (sum, j) => sum * part.weights[period][j]);
  };
}

const PART_KINDS = { shapes: shapesPart, products: productsPart, trees: treesPart };

/** Returns the part's value as a function of time. Each period is worked out once. */
export function readPart(part, x) {
  const [inPeriod, known] = [PART_KINDS[part.kind](part, x), []];
  return (time) => {
    const period = countBelow(part.breaks, time);
    known[period] ??= inPeriod(period);
    return known[period];
  };
}
