// What devices and the center have reported, newest first.

import { html } from "../dom.js";
import { count, duration, reading, seconds, sentence, stamp, when, withUnit } from "../format.js";
import { address, card, deviceLink, matches, menu, nameOf, quiet, search, stationLink, tools } from "../parts.js";
import { dot } from "../traffic.js";

const PAGE = 200;
const MOST = 10000; // that the route gives
const AROUND_S = 3 * 3600; // an event's link shows this much before and after it
const KINDS = {
  unusual_traffic: ["Unusual traffic", "far-above"], detector_fault: ["Detector fault", "warn"], detector_recovered: ["Detector recovered", "good"],
  device_offline: ["Device offline", "bad"], device_online: ["Device online", "good"], model_installed: ["Model installed", "usual"],
  model_refused: ["Model refused", "warn"], model_rolled_back: ["Model rolled back", "warn"], clock: ["Clock", "warn"], storage: ["Storage", "bad"],
};

export const title = () => "Events";

const limitOf = (state) => Math.min(Number(state.limit ?? PAGE), MOST);
const dayAfter = (day) => day && new Date(Date.parse(day) + 864e5).toISOString().slice(0, 10);

export const needs = (state) => ({
  events: address("api/events", { kind: state.kind, device: state.device, id: state.id, from: state.from, until: dayAfter(state.to), limit: limitOf(state) }),
  stations: "api/stations",
});

export function render({ overview, events, stations }, state) {
  const rows = new Map(stations.map((row) => [row.station, row]));
  const found = events.filter((event) => matches(state, event.station, rows.get(event.station)?.name, event.device, event.text));
  const day = (key, label) => html("input", { type: "date", "aria-label": label, title: label, value: state[key], "data-value": state[key],
    onchange: ({ target: { value } }) => (state[key] = value >= "1970" ? value : null) });
  return [card("Events", search(state, "Find a station or a word"),
    tools(
      menu("Kind", [["", "All kinds"], ...Object.entries(KINDS).map(([kind, [text]]) => [kind, text])], state.kind, (kind) => (state.kind = kind)),
      menu("Device", [["", "All devices"], ...overview.devices.map(({ device }) => [device, device])], state.device, (device) => (state.device = device)),
      html("div", { class: "dates" }, day("from", "First day"), day("to", "Last day")),
      state.id.map((id) => html("button", { class: "button", onclick: () => (state.id = state.id.filter((one) => one !== id)) }, `${nameOf(rows.get(id) ?? { station: id })} ×`))),
    eventList(found, rows),
    events.length === limitOf(state) && quiet(`Only the newest ${count(events.length)} are ${state.find ? "searched" : "shown"}. `,
      events.length < MOST ? html("button", { class: "button", onclick: () => (state.limit = 5 * events.length) }, "Show more") : "Choose fewer days."))];
}

// `rows` has the stations by id, for their names and units.
export function eventList(events, rows) {
  if (!events.length) return quiet("No events.");
  return html("ul", { class: "list" }, events.toSorted((a, b) => seconds(b.time) - seconds(a.time)).map((event) => {
    const [time, row] = [seconds(event.time), event.station && (rows.get(event.station) ?? { station: event.station })];
    const around = { from: stamp(seconds(event.start ?? event.time) - AROUND_S), until: stamp(time + AROUND_S) };
    return html("li", null,
      html("time", { class: "quiet", datetime: event.time }, when(time)),
      dot(event.end ? "good" : event.observed < event.typical ? "far-below" : KINDS[event.kind]?.[1]),
      html("span", null, row ? stationLink(row, around) : deviceLink(event.device), " ", describe(event, row)));
  }));
}

function describe(event, row) {
  if (event.observed == null || event.typical == null || !event.start || !row?.measure) {
    return event.text.startsWith(`${event.device} `) ? event.text.slice(event.device.length) : sentence(event.text);
  }
  const [kind, start] = [event.observed < event.typical ? "light" : "heavy", seconds(event.start)];
  const what = row.measure === "count" ? `Unusually ${kind} traffic` : `Unusually ${kind === "light" ? "low" : "high"} ${row.measure.replace("_", " ")}`;
  const size = `${withUnit(event.observed, row.measure)} against a typical ${reading(event.typical, row.measure)}`;
  return event.end ? `${what} is over, after ${duration(seconds(event.end) - start)}: ${size}.` : `${what} since ${when(start, "time")}: ${size}.`;
}
