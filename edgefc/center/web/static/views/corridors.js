// One corridor as a time-space heat map: its stations in order, against time.

import { heatLegend, heatMap, shade } from "../charts/heat.js";
import { color } from "../charts/plot.js";
import { html } from "../dom.js";
import { amount, duration, reading, scaled, unit, withUnit } from "../format.js";
import { address, buttons, card, menu, nameOf, quiet, stationLink, tools } from "../parts.js";
import { asked, boundsOf, rangeOf, rangeTools, zoom } from "../range.js";

const FLOW = ["#fdf6c9", "#a5dbb7", "#3fa7c2", "#24499e", "#131b52"];
const SPEED = ["#7a0a1e", "#dd4b2f", "#fbd675", "#bfe0c0", "#3f9c8f"];
const TITLES = { count: "Flow", speed: "Speed", occupancy: "Occupancy", travel_time: "Travel time" };

export const title = () => "Corridors";

// `show` is a measure, or "deviation" for that of the corridor's main one.
function choose(state, { network, corridors }) {
  const corridor = corridors?.find(({ name }) => name === state.corridor) ?? corridors?.[0];
  const main = corridor?.measures.find((one) => one === network.measure) ?? corridor?.measures[0];
  const show = corridor?.measures.includes(state.show) ? state.show : "deviation";
  return { corridor, show, measure: show === "deviation" ? main : show };
}

export function needs(state, data) {
  const { corridor, measure } = choose(state, data);
  return { corridors: "api/corridors", ...(corridor && { series: address("api/series", { corridor: corridor.name, measure, ...asked(state) }) }) };
}

export function render(data, state) {
  const { network, corridors, series } = data;
  const { corridor, show, measure } = choose(state, data);
  if (!series) return [card("No stations yet", null, quiet("A corridor appears here with its first station."))];
  const { scale, keys, pick } = show === "deviation" ? deviations() : amounts(series, measure);
  const [doubtful, plain] = [color("doubtful"), color("card")]; // plain: there is nothing typical to compare with
  const rows = series.stations.map((one) => ({
    name: nameOf(one.row),
    link: [stationLink(one.row, rangeOf(state)), one.row.postmile != null && html("small", { class: "quiet wide" }, `${one.row.postmile_unit} ${one.row.postmile}`)],
    fill: (column) => (pick(one, column) != null ? shade(scale, pick(one, column)) : one.doubtful[column] != null ? doubtful : (one.observed[column] ?? one.forecast[column]) != null && plain),
    describe: (column) => describe(one, column, measure),
  }));
  const download = address("api/station.csv", { corridor: corridor.name, measure, ...boundsOf(series) });
  const label = `${show === "deviation" ? "Deviation from typical" : TITLES[measure]} along ${corridor.name}`;
  return [card(corridor.name,
    tools(
      corridors.length > 1 && menu("Corridor", corridors.map(({ name }) => [name, name]), corridor.name, (name) => (state.corridor = name)),
      buttons("Show", [["deviation", "Against typical"], ...corridor.measures.map((one) => [one, TITLES[one]])], show, (one) => (state.show = one)),
      html("a", { class: "button", href: download, download: true }, "Download CSV")),
    rangeTools(state, series),
    heatLegend([...keys, [doubtful, "Suspect"], [null, "No reading"]]),
    heatMap({ label, timezone: network.timezone, series, rows, onzoom: ({ detail }) => zoom(state, series, ...detail) }),
    quiet(`A cell is ${series.step_s > network.interval_s ? "the mean over " : ""}${duration(series.step_s)}. To the right of now is the forecast.`,
      !corridor.is_road && " A stations file with road and postmile, or edges, puts the stations in order along the road."))];
}

function deviations() {
  const scale = [[-0.5, "far-below"], [-0.2, "below"], [0, "calm"], [0.2, "above"], [0.5, "far-above"]].map(([stop, name]) => [stop, color(name)]);
  const texts = ["Far below", "Below", "Typical", "Above", "Far above"];
  return { scale, keys: scale.map(([, fill], index) => [fill, texts[index]]), pick: (one, column) => one.deviation[column] };
}

function amounts(series, measure) {
  const pick = (one, column) => one.observed[column] ?? one.forecast[column];
  const values = Float64Array.from(series.stations.flatMap((one) => [...one.observed, ...one.forecast]).filter((value) => value != null)).sort();
  const most = values[Math.floor(0.99 * values.length)] || 1; // so that one spike does not wash out the rest
  // On a dark page the most traffic is the brightest, or it would look like no reading.
  const flow = matchMedia("(prefers-color-scheme: dark)").matches ? FLOW.toReversed() : FLOW;
  const scale = (measure === "speed" ? SPEED : flow).map((fill, index) => [(most * index) / 4, fill]);
  return { scale, pick, keys: scale.map(([stop, fill], index) => [fill, index < 4 ? amount(Math.round(scaled(stop, measure))) : withUnit(stop, measure)]) };
}

function describe({ observed, forecast, doubtful, usual }, column, measure) {
  const typical = usual[column] == null ? "" : `, typically ${reading(usual[column], measure)}`;
  if (observed[column] != null) return withUnit(observed[column], measure) + typical;
  if (forecast[column] != null) return `forecast ${withUnit(forecast[column], measure)}${typical}`;
  return doubtful[column] == null ? "no reading" : `suspect or partial, ${reading(doubtful[column], measure)} ${unit(measure)}`;
}
