// Numbers as people type and read them.

const PLAIN = /^[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?$/i;
const THOUSANDS_OR_DECIMAL = /^[-+]?[1-9]\d{0,2}([.,])\d{3}$/;
const GROUPED = /^[-+]?\d+([.,'’\s]\d+)+$/;
const DAY = 86400000;

/** Whether the reader's own language writes a thousand as 1.000. */
const pointMayGroup = () => (0.5).toLocaleString().includes(",");

/** Returns { value }, which is NaN for a blank, or else { problem }. A comma may be the decimal mark. */
export function parseNumber(typed, isPointInDoubt = pointMayGroup()) {
  const text = typed.trim().replace("−", "-");
  if (text === "") return { value: NaN };
  const mark = THOUSANDS_OR_DECIMAL.exec(text)?.[1];
  if (mark === "," || (mark === "." && isPointInDoubt)) {
    return {
      problem: `This can be read in two ways. Type ${text.replace(mark, "")}, or ${text}0 for a decimal.`,
    };
  }
  if (PLAIN.test(text)) {
    const value = Number(text.replace(",", "."));
    return Number.isFinite(value) ? { value } : { problem: "This number is too large." };
  }
  if (GROUPED.test(text)) return { problem: "Type one number, with nothing between the thousands." };
  return { problem: "Type a number alone, such as 12 or 1.5." };
}

/** A date field's text, as days since 1970. */
export function parseDate(typed) {
  const value = Date.parse(typed) / DAY;
  return typed !== "" && Number.isNaN(value) ? { problem: "Enter a whole date." } : { value };
}

export const numberText = (x, digits = 6) => String(Number(x.toPrecision(digits))).replace(/^-/, "−");

/** No more digits than a model can mean, and never a certain 0% or 100%. */
export function percentText(risk) {
  if (risk < 0.001) return "<0.1%";
  if (risk > 0.99) return ">99%";
  return `${(100 * risk).toFixed(risk < 0.0995 ? 1 : 0)}%`;
}

export const countText = (count) => (count < 0.01 ? "<0.01" : numberText(count, count < 10 ? 2 : 3));

/** Round values that cover [low, high] in at most about `most` steps. */
export function roundSteps(low, high, most) {
  const least = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((x) => x * power >= least * (1 - 1e-9));
  const [first, last] = [Math.floor(low / step + 1e-9), Math.ceil(high / step - 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, j) => Number(((first + j) * step).toPrecision(12)));
}
