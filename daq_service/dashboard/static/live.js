// A tile for each live value, and the trend of the one that is chosen.

import { byId, changed, element, fill, setText } from "./dom.js";
import { reading, unitText } from "./format.js";
import { TREND_S, now } from "./link.js";
import { axis, canPlot, draw, line, look } from "./plot.js";
import { isFresh, silence } from "./verdict.js";

const BREAK_S = 3; // a longer silence leaves a hole in the trend
const SHORTEST_TREND_S = 30;
const VALUE_STEP_S = 0.25; // digits that change faster cannot be read

let chosen = null;
let valueNodes = new Map();

/** Return [name, unit] for each channel. Those that tell of a closure, or else of the turbine, come first. */
export function channels({ meta, live }) {
  const units = new Map(Object.entries(meta?.channels ?? {}).map(([name, { unit }]) => [name, unitText(unit)]));
  const known = new Set([...units.keys(), ...Object.keys(live ?? {}).filter((name) => name !== "time")]);
  const { reference, gate, pressures = [] } = meta?.pressure_time ?? {};
  const telling = meta?.pressure_time ? [reference, gate, ...pressures] : ["efficiency", "net_head", "turbine_power"];
  const first = telling.filter((name) => known.has(name));
  return [...new Set([...first, ...known])].map((name) => [name, units.get(name) ?? ""]);
}

/** Return the size that a channel reaches in the upper tenth of its trend, which a spike does not change. */
function usualSize(trend, name) {
  const sizes = Float64Array.from(trend, ([, values]) => Math.abs(values[name]) || 0).sort();
  return sizes[Math.floor(0.9 * sizes.length)];
}

function tile([name, unit]) {
  const choice = element("input", { type: "radio", name: "trend", change: () => (chosen = name) });
  choice.checked = name === chosen;
  valueNodes.set(name, element("strong", {}));
  const value = element("span", {}, valueNodes.get(name), " ", element("small", {}, unit));
  const words = name.split(/(?<=_)/).map((word) => [word, element("wbr", {})]);
  return element("label", { class: "tile" }, choice, element("span", { class: "name" }, words), value);
}

export function showLive(rig) {
  const all = channels(rig);
  if (changed(byId("tiles"), ...all.flat())) {
    if (!all.some(([name]) => name === chosen)) chosen = all[0]?.[0];
    valueNodes = new Map();
    fill(byId("tiles"), all.map(tile));
  }
  const fresh = isFresh(rig);
  byId("live-card").classList.toggle("stale", !fresh);
  setText(byId("live-note"), fresh ? "" : `Stale. ${silence(rig)}.`);
  if (changed(byId("live-card"), Math.floor(now() / VALUE_STEP_S), valueNodes)) showValues(rig);
  if (chosen && canPlot()) showTrend(rig, ...all.find(([name]) => name === chosen));
}

function showValues({ live, trend }) {
  for (const [name, node] of valueNodes) {
    setText(node, reading(live?.[name], usualSize(trend, name)));
    node.parentNode.classList.toggle("missing", !Number.isFinite(live?.[name]));
  }
}

function showTrend({ trend, serverTime }, name, unit) {
  const node = byId("trend");
  if (!changed(node, name, Math.floor(now()), look(node))) return;
  const points = trend.flatMap(([time, values], index) => {
    const point = [time - serverTime, values[name] ?? null];
    return index && time - trend[index - 1][0] > BREAK_S ? [[point[0], null], point] : [point];
  });
  const span = Math.min(Math.max(-(points[0]?.[0] ?? 0), SHORTEST_TREND_S), TREND_S);
  draw(
    node,
    [
      line(
        "",
        points.map(([x]) => x),
        points.map(([, y]) => y),
        "pressure",
      ),
    ],
    {
      xaxis: axis("Time from now (s)", { range: [-span, 0], fixedrange: true }),
      yaxis: axis(unit ? `${name} (${unit})` : name, { fixedrange: true }),
      showlegend: false,
    },
  );
}
