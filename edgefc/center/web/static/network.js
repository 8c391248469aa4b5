// The whole network, with what needs attention first.

import { html } from "./dom.js";
import { NONE, amount, count, plural, seconds, sentence, when } from "./format.js";
import { stationMap } from "./map.js";
import { card, command, deviceLink, eventList, figures, matches, quiet, search, stationLink, table } from "./parts.js";
import { againstUsual, departure, dot, level, source } from "./traffic.js";

const MOST_NOTICES = 6;
const RECENT_S = 3 * 3600; // for how long unusual traffic stays among the notices
const LATE_SLOTS = 3;

export const title = () => "Network";
export const needs = () => ({ stations: "api/stations", events: "api/events" });

export function render({ network, overview, stations, events }, state, width) {
  if (!stations.length) return [overview.problems.length > 0 && attention(centerNotices(overview)), firstSteps(network)];
  const origins = stations.filter((row) => row.forecast).map((row) => seconds(row.forecast.origin));
  const now = origins.sort((a, b) => a - b)[origins.length >> 1]; // the median: one clock may be wrong
  const late = (row) => row.owner && (!row.forecast || seconds(row.forecast.origin) < now - LATE_SLOTS * network.interval_s);
  const found = stations.filter((row) => matches(state, row.station, row.owner));
  const serving = overview.serving?.model;
  state.sort ??= "Station";
  return [
    attention([...centerNotices(overview), ...fleetNotices(overview, stations.filter(late)), ...trafficNotices(events, now)]),
    figures(
      ["Stations", count(stations.length), `${count(origins.length)} with a forecast`],
      ["Devices online", `${count(overview.devices.filter((d) => d.online).length)} of ${count(overview.devices.length)}`, ""],
      ["Model", serving?.name ?? "None yet", serving ? `version ${serving.version}` : overview.refitting ? "fitting now" : "needs two days of counts"],
      ["Newest slot", when(now, "time"), now ? when(now, "date") : ""]),
    card("Next slot against usual traffic", search(state, "Find a station or device"),
      stationMap(found, network.edges, width),
      found.length ? table(columns(late), found, state) : quiet("No station or device matches.")),
    card("Latest events", null, eventList(events.slice(0, 8), true)),
  ];
}

const columns = (late) => [
  { title: "Station", kind: "name", key: (row) => row.station, cell: (row) => stationLink(row.station) },
  { title: "Forecast", kind: "number", key: (row) => row.forecast?.value[0], cell: (row) => amount(row.forecast?.value[0]) },
  { title: "Usual", kind: "number wide", key: (row) => row.usual, cell: (row) => amount(row.usual) },
  { title: "Against usual", key: departure, cell: (row) => [dot(level(row)), againstUsual(row)] },
  { title: "Based on", kind: "wide", key: source, cell: source },
  { title: "Origin", kind: "wide", key: (row) => row.forecast?.origin,
    cell: (row) => (row.forecast ? when(seconds(row.forecast.origin), late(row) ? "both" : "time") : NONE) },
  { title: "Device", kind: "wide", key: (row) => row.owner, cell: (row) => (row.owner ? deviceLink(row.owner) : NONE) },
];

const centerNotices = (overview) => overview.problems.map((text) => ["bad", html("b", null, "Center"), sentence(text)]);

function fleetNotices({ devices }, lateStations) {
  const online = new Set(devices.filter((device) => device.online).map((device) => device.device));
  const unexplained = lateStations.filter((row) => online.has(row.owner));
  return [
    ...devices.filter((device) => device.problems.length).toSorted((a, b) => a.online - b.online)
      .map((device) => [device.online ? "warn" : "bad", deviceLink(device.device), device.problems.slice(0, 3).map(sentence).join(" ")]),
    ...unexplained.map((row) => ["warn", stationLink(row.station), "It has no current forecast."]),
  ];
}

const trafficNotices = (events, now) =>
  events.filter((event) => event.kind === "unusual_traffic" && event.station && seconds(event.time) > now - RECENT_S)
    .map((event) => ["warn", stationLink(event.station), sentence(`${event.text} (${when(seconds(event.time), "time")})`)]);

function attention(notices) {
  if (!notices.length) return html("section", { class: "card calm" }, dot("good"), "Nothing needs attention.");
  const more = notices.length - MOST_NOTICES;
  return card("Needs attention", null,
    html("ul", { class: "notices" }, notices.slice(0, MOST_NOTICES).map(([tone, who, text]) =>
      html("li", null, dot(tone), html("span", null, who, " ", text)))),
    more > 0 && quiet(`And ${plural(more, "other")}. `, html("a", { href: "#devices" }, "See all devices")));
}

const firstSteps = (network) =>
  card("No stations yet", null,
    html("p", null, "Stations appear here as soon as an agent announces them, or you import their history."),
    html("ol", { class: "steps" },
      html("li", null, "Import past counts, so that the first model is fitted at once:", command("edgefc center import counts.csv --config center.toml")),
      html("li", null, `In a cabinet, write a configuration. Set its network to "${network.network}", and its broker to this center's:`, command("edgefc init agent > agent.toml")),
      html("li", null, "Start the agent:", command("edgefc agent run --config agent.toml"))));
