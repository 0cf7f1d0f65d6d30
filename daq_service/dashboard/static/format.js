// Numbers, units and times as text. The rounding is that of report/rounding.py, and a test holds the two together.

export const NO_VALUE = "–";
const MAX_DIGITS = 12;

const exponent = (value, digits) => Number(value.toExponential(digits - 1).split("e")[1]);
const decimalsFor = (value, digits) => digits - 1 - exponent(value, digits);

export function rounded(value, uncertainty, digits = 4) {
  if (!Number.isFinite(value)) return NO_VALUE;
  const places = value ? [decimalsFor(value, digits)] : [];
  if (uncertainty) places.push(decimalsFor(uncertainty, 2));
  if (!value) return (0).toFixed(Math.min(Math.max(0, ...places), MAX_DIGITS));
  const decimals = Math.min(Math.max(...places), decimalsFor(value, MAX_DIGITS));
  if (Math.abs(value) < 1e-6 || Math.abs(value) >= 1e12) return value.toExponential(decimals + exponent(value, digits));
  return value.toFixed(Math.max(decimals, 0));
}

/** Return a live value. Near zero it gets no more decimals than suit the channel's usual size. */
export function reading(value, usual = value) {
  if (!Number.isFinite(value)) return "no reading";
  if (Number.isInteger(value) && Number.isInteger(usual) && Math.abs(value) < 1e12) return String(value);
  if (Math.abs(value) >= Math.abs(usual) / 10 || Math.abs(usual) < 1e-6) return rounded(value);
  return value.toFixed(Math.max(decimalsFor(usual, 5), 0)).replace(/^-(?=[0.]+$)/, "");
}

export const spread = (uncertainty) => (Number.isFinite(uncertainty) ? `± ${rounded(uncertainty, null, 2)}` : "");

export function withUncertainty(value, uncertainty, unit = "") {
  if (!Number.isFinite(value)) return NO_VALUE;
  return [rounded(value, uncertainty), spread(uncertainty), unit].filter(Boolean).join(" ");
}

export function percent(part, whole = 1, signed = false) {
  const share = Number(((100 * (part ?? NaN)) / Math.abs(whole)).toFixed(2)); // rounded first, or -0.001 keeps its sign
  return Number.isFinite(share) ? `${signed && share >= 0 ? "+" : ""}${share.toFixed(2)} %` : NO_VALUE;
}

/** Multiply, and keep a missing value missing: JavaScript would turn null into zero. */
export const scaled = (value, factor) => (Number.isFinite(value) ? value * factor : null);

export const unitText = (unit) =>
  unit
    .replace(/(\^|\*\*)2/g, "²")
    .replace(/(\^|\*\*)3/g, "³")
    .replaceAll("*", "·")
    .replace(/^deg([CF])$/, "°$1");

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

const CLOCK = new Intl.DateTimeFormat("en-GB", {
  day: "numeric",
  month: "short",
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
});

export const timeZone = CLOCK.resolvedOptions().timeZone;

export function clock(utc) {
  const time = new Date(utc ?? NaN);
  return Number.isNaN(time.getTime()) ? NO_VALUE : CLOCK.format(time);
}
