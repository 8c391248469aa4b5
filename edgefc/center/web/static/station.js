// One station: what happened, what is usual, and what was and is forecast.

import { timeChart } from "./chart.js";
import { html } from "./dom.js";
import { NONE, UNITS, amount, duration, plural, seconds, when } from "./format.js";
import { card, deviceLink, eventList, figures, quiet, table } from "./parts.js";
import { againstUsual, dot, level, source } from "./traffic.js";

const SPANS = [[6, "6 hours"], [24, "Day"], [168, "Week"]];

export const title = (state) => state.id ?? "Station";
export const needs = (state) => ({ detail: `api/station?id=${encodeURIComponent(state.id)}&hours=${state.hours ?? 24}` });

export function render({ network, detail }, state, width) {
  const { row, readings, events } = detail;
  const { forecast } = row;
  const step = network.interval_s;
  const ahead = (values = []) => new Map(values.map((value, index) => [seconds(forecast.origin) + (index + 1) * step, value]));
  const [next, lower, upper] = [forecast?.value, forecast?.lower, forecast?.upper].map((values) => ahead(values));
  const lead = Math.min(Math.round(3600 / step), forecast?.value.length ?? 1);
  const happened = new Map(readings.filter((r) => r[3] === "ok").map(([, slot, value]) => [slot, value]));
  const doubtful = new Map(readings.filter((r) => r[3] !== "ok").map(([, slot, value]) => [slot, value]));
  const past = new Map(detail.past_forecasts.map(([origin, , value]) => [origin + lead * step, value[lead - 1]])
    .filter(([slot, value]) => value != null && !next.has(slot)));
  const usual = new Map(detail.usual.filter(([, value]) => value != null));
  const slots = detail.usual.map(([slot]) => slot);
  const errors = [...past].filter(([slot]) => happened.has(slot)).map(([slot, value]) => Math.abs(value - happened.get(slot)));
  const unit = row.measure === "count" ? `Vehicles in ${duration(step)}` : `Mean ${UNITS[row.measure]} in ${duration(step)}`;
  const series = [
    { name: "Forecast", kind: "forecast", points: next },
    { name: "What happened", kind: "happened", points: happened },
    { name: `Forecast ${duration(lead * step)} before`, kind: "past", points: past },
    { name: "Usual", kind: "typical", points: usual },
    { name: "Partial, suspect or imputed", kind: "doubtful", points: doubtful },
  ].filter(({ points }) => points.size);
  const now = forecast ? seconds(forecast.origin) : slots.at(-1);
  const marks = events.map((event) => seconds(event.time));
  return [
    html("div", { class: "heading" }, html("h1", null, row.station),
      html("a", { class: "button", href: `api/station.csv?id=${encodeURIComponent(row.station)}`, download: true }, "Download CSV")),
    figures(
      ["Next slot", amount(forecast?.value[0]), forecast ? `${amount(forecast.lower[0])} to ${amount(forecast.upper[0])}, ${source(row)}` : source(row)],
      ["Against usual", [dot(level(row)), againstUsual(row)], row.usual == null ? "" : `usually ${amount(row.usual)}`],
      [`Error ${duration(lead * step)} ahead`, errors.length ? amount(errors.reduce((a, b) => a + b) / errors.length) : NONE, `mean of ${plural(errors.length, "forecast")}`],
      ["Device", row.owner ? deviceLink(row.owner) : "None", row.rivals.length ? `also claimed by ${row.rivals.join(", ")}` : forecast ? `${forecast.model}, version ${forecast.model_version}` : ""]),
    card(unit, spanChoice(state), series.length
      ? timeChart({ slots, series, band: { lower: { points: lower }, upper: { points: upper } }, marks, now, label: unit }, state, width)
      : quiet("No readings in this span.")),
    html("div", { class: "pair" },
      card("Forecast", null, !forecast ? quiet("None has been published.") : table([
        { title: "Slot", cell: (slot) => when(slot, "time") },
        { title: "Forecast", kind: "number", cell: (slot) => amount(next.get(slot)) },
        { title: `${Math.round(100 * forecast.level)}% interval`, kind: "number", cell: (slot) => `${amount(lower.get(slot))} to ${amount(upper.get(slot))}` },
        { title: "Usual", kind: "number", cell: (slot) => amount(usual.get(slot)) },
      ], [...next.keys()])),
      card("Events", null, eventList(events, false))),
  ];
}

const spanChoice = (state) =>
  html("div", { class: "choice", role: "group", "aria-label": "Span" }, SPANS.map(([hours, text]) =>
    html("button", { "aria-pressed": String(hours === Number(state.hours ?? 24)), onclick: () => (state.hours = hours) }, text)));
