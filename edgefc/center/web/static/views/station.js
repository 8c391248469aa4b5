// One station, or several on one chart: what happened, what is typical, and what was and is forecast.

import { timeChart } from "../charts/time.js";
import { html } from "../dom.js";
import { NONE, clock, duration, reading, scaled, seconds, unit, when, withUnit } from "../format.js";
import { address, card, deviceLink, figures, matchesStation, nameOf, quiet, search, table, tools, whereOf } from "../parts.js";
import { asked, boundsOf, rangeTools, timesOf, zoom } from "../range.js";
import { againstTypical, ahead, dot, isDark, level, since, source } from "../traffic.js";
import { eventList } from "./events.js";

const TONES = ["ink", "accent", "far-above", "good", "sixth", "bad", "quiet", "warn"];
const SUGGESTED = 8;
const EVENTS = 20;

export const title = (state, data) => (data?.series ? nameOf(data.series.stations[0].row) : "Station");
export const needs = (state) => ({
  series: address("api/series", { id: state.id, ...asked(state) }),
  events: address("api/events", { id: state.id, from: state.from, until: state.until, limit: EVENTS + 1 }),
  ...(state.find && { stations: "api/stations" }),
});

export function render({ network, series, events, stations }, state) {
  const rows = series.stations.map((one) => one.row);
  const [row] = rows;
  const alone = rows.length === 1;
  const units = [...new Set(rows.map((one) => unit(one.measure)))].join(", ");
  const label = series.step_s > network.interval_s ? `${units}, mean over ${duration(series.step_s)}` : units;
  const { lines, band } = alone ? oneStation(series) : severalStations(series);
  const marks = [{ time: series.now, text: "now", tone: "quiet" }, ...events.map((event) => ({ time: seconds(event.time), tone: "warn" }))];
  return [
    html("div", { class: "heading" },
      html("div", null, html("h1", null, rows.map(nameOf).join(", ")), alone && quiet(whereOf(row))),
      tools(alone && html("a", { class: "button", href: address("#accuracy", { id: row.station }) }, "Accuracy"),
        html("a", { class: "button", href: address("api/station.csv", { id: state.id, ...boundsOf(series) }), download: true }, "Download CSV"))),
    alone ? summary(row, series.now) : html("div", { class: "tools" }, rows.map((one) =>
      html("button", { class: "button", "aria-label": `Remove ${nameOf(one)}`, onclick: () => (state.id = state.id.filter((id) => id !== one.station)) }, `${nameOf(one)} ×`))),
    card(label, rangeTools(state, series),
      lines.some(({ values }) => values.length)
        ? timeChart({ label, timezone: network.timezone, times: timesOf(series), lines, band, marks, onzoom: ({ detail }) => zoom(state, series, ...detail) })
        : quiet("No readings in this span."),
      comparer(state, stations)),
    html("div", { class: "pair" },
      alone && card("Forecast", null, forecastTable(row)),
      card("Events", null, eventList(events.slice(0, EVENTS), new Map(rows.map((one) => [one.station, one]))),
        events.length > EVENTS && quiet(`The newest ${EVENTS}. `, html("a", { href: address("#events", { id: state.id }) }, "See all")))),
  ];
}

const inUnit = (values, { measure }) => values.map((value) => scaled(value, measure));

function oneStation({ stations: [one], lead_s: lead }) {
  const line = (name, key, tone, more) => ({ name, tone, values: inUnit(one[key], one.row), ...more });
  return {
    lines: [
      line("Typical", "usual", "quiet", { dash: [4, 4] }),
      line(`Forecast ${duration(lead)} before`, "earlier", "good"),
      line("Observed", "observed", "ink"),
      line("Suspect or partial", "doubtful", "bad", { width: 2.5 }),
      line("Forecast", "forecast", "accent", { width: 2.5 }),
    ],
    band: [inUnit(one.lower, one.row), inUnit(one.upper, one.row)],
  };
}

const severalStations = ({ stations }) => ({
  lines: stations.flatMap((one, index) => [
    { name: nameOf(one.row), tone: TONES[index % TONES.length], values: inUnit(one.observed, one.row) },
    { name: "forecast", tone: TONES[index % TONES.length], values: inUnit(one.forecast, one.row), dash: [3, 3] },
  ]),
});

function summary(row, now) {
  const { forecast, measure } = row;
  const next = ahead(row);
  return figures(
    ["Observed", withUnit(row.observed, measure), row.observed_at == null ? "no recent reading" : `at ${clock(row.observed_at, now)}`],
    ["Against typical", [dot(level(row)), againstTypical(row)],
      isDark(row) || row.observed_usual == null ? "" : `typically ${reading(row.observed_usual, measure)}${since(row) == null ? "" : `; since ${clock(since(row), now)}`}`],
    [next ? `Forecast for ${clock(next.slot, now)}` : "Forecast", next ? withUnit(next.value, measure) : NONE, source(row)],
    ["Device", row.owner ? deviceLink(row.owner) : "None", row.rivals.length ? `also claimed by ${row.rivals.join(", ")}` : forecast?.model_version ? `${forecast.model}, version ${forecast.model_version}` : ""]);
}

function forecastTable(row) {
  const { forecast, measure } = row;
  if (!forecast) return quiet("None has been published.");
  if (row.stale) return quiet(`The last one is from ${when(seconds(forecast.origin))}, and stale.`);
  return table([
    { title: "From", cell: (step) => when(seconds(forecast.origin) + (step + 1) * forecast.interval_s, "time") },
    { title: "Forecast", unit: unit(measure), kind: "number", cell: (step) => reading(forecast.value[step], measure) },
    { title: `${Math.round(100 * forecast.level)}% interval`, unit: unit(measure), kind: "number",
      cell: (step) => `${reading(forecast.lower[step], measure)} to ${reading(forecast.upper[step], measure)}` },
  ], [...forecast.value.keys()]);
}

function comparer(state, stations = []) {
  const found = state.find ? stations.filter((row) => !state.id.includes(row.station) && matchesStation(state, row)) : [];
  return tools(search(state, "Compare with another station"),
    found.slice(0, SUGGESTED).map((row) => html("button", { class: "button", title: whereOf(row),
      onclick: () => Object.assign(state, { id: [...state.id, row.station], find: null }) }, `+ ${nameOf(row)}`)),
    found.length > SUGGESTED && html("span", { class: "quiet" }, `and ${found.length - SUGGESTED} more`));
}
