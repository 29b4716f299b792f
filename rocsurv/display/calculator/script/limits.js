// Confidence limits from the refits, as vignettes/export-format.md defines them.

import { sumOf } from "./parts.js";

const TINY = 1e-300;

/** dnorm(z) / pnorm(z): by a series near 0, and in the tails by Laplace's continued fraction. */
export function millsRatio(z) {
  const density = Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI);
  if (Math.abs(z) > 3) {
    let fraction = Math.abs(z);
    for (let k = 100; k > 0; k--) fraction = Math.abs(z) + k / fraction;
    return z < 0 ? fraction : density / (1 - density / fraction);
  }
  let [sum, term] = [z, z];
  for (let k = 3; k < 100; k += 2) {
    term *= (z * z) / k;
    sum += term;
  }
  return density / (0.5 + density * sum);
}

/** `twins` has, for each refit, the values by its first twin and by its last. */
export function spreadOf({ scale, noise }, twins, isCount) {
  const n = twins.length;
  const mean = sumOf(twins, ([a, b]) => (a + b) / 2) / n;
  const total = sumOf(twins, ([a, b]) => ((a + b) / 2 - mean) ** 2) / (n - 1);
  const gap = sumOf(twins, ([a, b]) => (a - b) ** 2) / n;
  const error = Math.sqrt((2 * total ** 2) / (n - 1) + (2 * (gap / 4) ** 2) / n);
  const z = error > 0 ? (total - gap / 4) / error : 0;
  const variance = scale[0] * error * (z + millsRatio(z)) + (scale[1] * noise * gap) / 2;
  const unit = Math.max(isCount ? mean : mean * (1 - mean), TINY);
  return { variance, unit, dispersion: Math.min(variance / unit, isCount ? Infinity : 1) };
}

/** Wilson's limits for a risk, or Poisson's for a count. `later` is the dispersion at the reference time. */
export function limitsAround(value, { variance, unit, dispersion }, later, critical, isCount) {
  const pooled = (variance + later ** 2 / 4) / (unit + later / 4);
  const size = critical ** 2 * Math.max(dispersion, Math.min(pooled, later));
  const larger = value + size / 2 + Math.sqrt(size * value * (isCount ? 1 : 1 - value) + size ** 2 / 4);
  const upper = isCount ? larger : Math.min(larger / (1 + size), 1);
  return { lower: Math.min(value * (value / Math.max(larger, TINY)), value), upper: Math.max(upper, value) };
}
