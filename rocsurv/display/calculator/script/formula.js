// Follows the steps from a patient's columns to a term of the formula. NaN is a missing value, as R's NA.

/** R's rule: the nearer of the two candidates, and the even one on a tie. */
function roundAsR(x, digits = 0) {
  const scale = Number(`1e${Math.floor(digits + 0.5)}`);
  if (Math.abs(x * scale) === Infinity) return x;
  const below = Math.floor(x * scale);
  const [down, up] = [below / scale, Math.ceil(x * scale) / scale];
  return x - down < up - x || (x - down === up - x && below % 2 === 0) ? down : up;
}

/** The remainder has the sign of the divisor. */
function remainder(x, y) {
  const left = x % y;
  return left !== 0 && left < 0 !== y < 0 ? left + y : left;
}

function logarithm(x, base) {
  if (base === undefined) return Math.log(x);
  if (base === 10) return Math.log10(x);
  return base === 2 ? Math.log2(x) : Math.log(x) / Math.log(base);
}

const comparison = (holds) => (x, y) => (Number.isNaN(x) || Number.isNaN(y) ? NaN : Number(holds(x, y)));

function ofKnown(pick) {
  return (...values) => {
    const known = values.filter((x) => !Number.isNaN(x));
    return known.length ? pick(...known) : NaN;
  };
}

const OPERATIONS = {
  "+": (x, y) => x + y,
  "-": (x, y) => x - y,
  "*": (x, y) => x * y,
  "/": (x, y) => x / y,
  "^": (x, y) => (x === 1 || (x === -1 && Math.abs(y) === Infinity) ? 1 : x ** y),
  "%%": remainder,
  "%/%": (x, y) => (y === 0 ? x / y : Math.round((x - remainder(x, y)) / y)),
  "==": comparison((x, y) => x === y),
  "!=": comparison((x, y) => x !== y),
  "<": comparison((x, y) => x < y),
  "<=": comparison((x, y) => x <= y),
  ">": comparison((x, y) => x > y),
  ">=": comparison((x, y) => x >= y),
  abs: Math.abs,
  "as.integer": Math.trunc,
  ceiling: Math.ceil,
  exp: Math.exp,
  floor: Math.floor,
  ifelse: (test, yes, no) => (Number.isNaN(test) ? NaN : test ? yes : no),
  log: logarithm,
  log10: Math.log10,
  log1p: Math.log1p,
  log2: Math.log2,
  pmax: Math.max,
  pmaxKnown: ofKnown(Math.max),
  pmin: Math.min,
  pminKnown: ofKnown(Math.min),
  round: roundAsR,
  sign: Math.sign,
  sqrt: Math.sqrt,
};

/** 0 below the first edge, 1 at it, 2 between it and the next, and so on. */
function locateAmong(edges, x) {
  return Number.isNaN(x)
    ? NaN
    : edges.reduce((sum, edge) => sum + (x >= Number(edge)) + (x > Number(edge)), 0);
}

/** The table has a cell for each combination of places. A missing one comes after the others. */
function lookUp({ sizes, table }, places) {
  const cell = places.reduce((at, x, j) => at * (sizes[j] + 1) + (Number.isNaN(x) ? sizes[j] : x), 0);
  return Number(table[cell]);
}

/**
 * Returns a term's value, given a Map of the columns. It is impossible if it is infinite, or if it is
 * missing because some arithmetic has no answer, as for the logarithm of a negative number.
 */
export function evaluateTerm(steps, columns) {
  let isUndefined = false;
  function follow(step) {
    if (step.step === "column") return columns.get(step.name);
    if (step.step === "number") return Number(step.value);
    const given = step.of.map(follow);
    if (step.step === "lookUp") return lookUp(step, given);
    if (step.step === "locate") return locateAmong(step.edges, given[0]);
    const result = OPERATIONS[step.step](...given);
    isUndefined ||= Number.isNaN(result) && !given.some(Number.isNaN);
    return result;
  }
  const value = follow(steps);
  return { value, isImpossible: Number.isNaN(value) ? isUndefined : !Number.isFinite(value) };
}
