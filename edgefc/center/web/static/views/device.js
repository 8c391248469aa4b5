// One cabinet: how it is doing, its detectors' health over time, and its events.

import { heatLegend, heatMap, shade } from "../charts/heat.js";
import { color } from "../charts/plot.js";
import { html } from "../dom.js";
import { ago, count, percent, plural } from "../format.js";
import { address, badge, card, figures, nameOf, quiet, stationLink, table, withoutFurther } from "../parts.js";
import { asked, rangeOf, rangeTools, zoom } from "../range.js";
import { clock, model, presence, problems } from "./devices.js";
import { eventList } from "./events.js";

const HOURS = 168;
const EVENTS = 20;

export const title = (state) => state.id[0] ?? "Device";

const find = (state, overview) => overview?.devices.find(({ device }) => device === state.id[0]);

export const needs = (state, { overview }) => ({
  events: address("api/events", { device: state.id[0], limit: EVENTS + 1 }),
  ...(find(state, overview)?.owned && { series: address("api/series", { device: state.id[0], ...asked(state, HOURS) }) }),
});

export function render({ network, overview, events, series }, state) {
  const device = find(state, overview);
  if (!device) return [card("There is no such device", null, html("a", { href: "#devices" }, "See all devices"))];
  const rows = new Map(series?.stations.map(({ row }) => [row.station, row]));
  const health = (text) => (text === "ok" ? badge("good", "ok") : text === "unknown" ? "unknown" : html("span", { class: "problem" }, text));
  return [
    html("div", null, html("h1", null, device.device), problems(device)),
    figures(
      ["State", presence(device), `last heard ${ago(device.heard_at, overview.now)}`],
      ["Backlog", plural(device.backlog, "reading"), `${count(device.lost)} lost`],
      ["Model", model(device), device.software && `edgefc ${device.software}`],
      ["Clock", clock(device), ""]),
    series ? card("Detector health", rangeTools(state, series, HOURS), overTime(network, series, state)) : card("Detector health", null, quiet("It owns no station.")),
    html("div", { class: "pair" },
      card("Detectors and sources now", null, table([
        { title: "Name", kind: "name", cell: ([name]) => (rows.has(name) ? stationLink(rows.get(name)) : name) },
        { title: "Health", kind: "name", cell: ([, text]) => health(text) },
      ], Object.entries(device.detectors).sort((a, b) => (a[1] === "ok") - (b[1] === "ok")), state)),
      card("Events", null, eventList(events.slice(0, EVENTS), rows),
        events.length > EVENTS && quiet(`The newest ${EVENTS}. `, html("a", { href: address("#events", { device: device.device }) }, "See all")))),
  ];
}

function overTime(network, series, state) {
  const [sound, doubtful, missing] = ["sound", "warn", "bad"].map(color);
  const counted = new Set(withoutFurther(series.stations.map(({ row }) => row)));
  const rows = series.stations.filter(({ row }) => counted.has(row)).map(({ row, sound_share: good, doubtful_share: doubted }) => ({
    name: nameOf(row),
    link: stationLink(row, { hours: HOURS, ...rangeOf(state) }),
    fill: (column) => series.start + (column + 1) * series.step_s <= series.now - network.interval_s
      && shade([[0, doubted[column] > 0 ? doubtful : missing], [1, sound]], good[column]),
    describe: (column) => `${percent(good[column])} sound, ${percent(doubted[column])} suspect or partial`,
  }));
  return [
    heatLegend([[sound, "Sound"], [doubtful, "Suspect or partial"], [missing, "No reading"]]),
    heatMap({ label: "Each detector's health over time", timezone: network.timezone, series, rows, onzoom: ({ detail }) => zoom(state, series, ...detail) }),
  ];
}
