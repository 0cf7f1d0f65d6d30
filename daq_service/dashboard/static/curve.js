// The efficiency curve as it grows.

import { byId, changed, fill, setText } from "./dom.js";
import { rounded, scaled, unitText, withUncertainty } from "./format.js";
import { axis, canPlot, colour, draw, line, look } from "./plot.js";
import { cautionList, warningTexts } from "./result.js";

const inPercent = (fractions) => fractions.map((fraction) => scaled(fraction, 100));

export function showCurve({ curve }) {
  const node = byId("curve");
  byId("curve-card").hidden = !curve;
  if (!curve) return;
  const unit = unitText(curve.unit);
  setText(byId("curve-note"), summary(curve, unit));
  if (changed(byId("curve-warnings"), curve)) fill(byId("curve-warnings"), cautionList(warningTexts(curve)));
  if (!canPlot() || !changed(node, curve, look(node))) return;
  const quantity = curve.against.replaceAll("_", " ").replace(/^./, (letter) => letter.toUpperCase());
  const series = [
    ...(curve.line ? fitted(curve.line) : []),
    measured(
      "Points",
      curve.points.filter(({ outlier }) => !outlier),
      "circle",
      "pressure",
    ),
    measured(
      "Outliers",
      curve.points.filter(({ outlier }) => outlier),
      "x",
      "recovery",
    ),
  ];
  draw(node, series, { xaxis: axis(unit ? `${quantity} (${unit})` : quantity), yaxis: axis("Efficiency (%)") });
}

function summary({ best, against, line: fit }, unit) {
  if (!fit) return "too few points for a curve so far";
  if (!best) return "";
  const efficiency = withUncertainty(...inPercent([best.efficiency, best.uncertainty]), "%");
  const where = `${against.replaceAll("_", " ")} ${rounded(best.x)} ${unit}`.trim();
  return `best ${efficiency} at ${where}${best.at_edge ? ", the edge of the range" : ""}`;
}

function fitted({ x, efficiency, uncertainty }) {
  const edge = (sign) => efficiency.map((value, index) => scaled(value + sign * uncertainty[index] || null, 100));
  const unseen = { line: { width: 0 }, hoverinfo: "skip" };
  return [
    line("", x, edge(-1), "band", { ...unseen, showlegend: false }),
    line("95 % band", x, edge(1), "band", { ...unseen, fill: "tonexty", fillcolor: colour("band") }),
    line("Curve", x, inPercent(efficiency), "pressure"),
  ];
}

function measured(name, points, symbol, tone) {
  return {
    name,
    mode: "markers",
    x: points.map(({ x }) => x),
    y: inPercent(points.map(({ efficiency }) => efficiency)),
    error_y: { array: inPercent(points.map((point) => point.total_uncertainty ?? point.uncertainty)), thickness: 1 },
    marker: { symbol, size: 8, color: colour(tone) },
  };
}
