// The whole network, with what needs attention first.

import { stationMap } from "../charts/map.js";
import { html } from "../dom.js";
import { NONE, ago, clock, count, duration, plural, reading, sentence, unit, when } from "../format.js";
import { card, command, deviceLink, figures, matchesStation, nameOf, quiet, search, stationLink, table, whereOf, withoutFurther } from "../parts.js";
import { againstTypical, ahead, dot, isDark, level, since, source, story, trouble } from "../traffic.js";

const MOST_NOTICES = 5; // of each kind
const NAMED = 3; // stations in one notice

export const title = () => "Network";
export const needs = () => ({ stations: "api/stations" });

export function render({ network, overview, stations }, state, width) {
  if (!stations.length) return [overview.problems.length > 0 && attention(centerNotices(overview)), firstSteps(network)];
  const now = overview.time;
  const rows = stations.map((row) => [trouble(row), row]).sort((a, b) => b[0] - a[0] || alongRoad(a[1], b[1])).map(([, row]) => row);
  const found = rows.filter((row) => matchesStation(state, row));
  const serving = overview.serving?.model;
  const unusual = rows.filter((row) => row.unusual);
  const counted = withoutFurther(rows);
  const stale = counted.filter((row) => row.owner && row.stale).length;
  return [
    attention([
      ...centerNotices(overview),
      ...some(unusual.map((row) => [row.deviation < 0 ? "far-below" : "far-above", stationLink(row), story(row, now)]), "with unusual traffic", "#events?kind=unusual_traffic"),
      ...some(fleetNotices(overview, counted.filter(isDark), rows), "with a problem", "#devices"),
    ]),
    figures(
      ["Stations", count(counted.length), stale ? `${count(stale)} stale` : `${count(counted.filter((row) => !row.stale).length)} with a current forecast`],
      ["Devices online", `${count(overview.devices.filter((d) => d.online).length)} of ${count(overview.devices.length)}`, ""],
      ["Model", serving?.name ?? "None yet", serving ? `version ${serving.version}` : overview.refitting ? "fitting now" : "needs two days of counts"],
      ["Now", when(now, "time"), when(now, "date") + (overview.devices.some((d) => d.replay) ? ", in a replay" : "")]),
    card("Observed against typical traffic", search(state, "Find a station, road or device"),
      stationMap(found.filter((row) => row.measure === network.measure || row.place), network.edges, width),
      found.length ? table(columns(network.measure, overview, rows), found, state) : quiet("No station or device matches.")),
  ];
}

const alongRoad = (a, b) => (a.road ?? "").localeCompare(b.road ?? "") || (a.direction ?? "").localeCompare(b.direction ?? "") || a.postmile - b.postmile;

function columns(main, { time: now, devices }, rows) {
  const lead = rows.reduce((most, row) => Math.max(most, ahead(row)?.lead ?? 0), 0) || 3600;
  const lost = new Map(devices.filter((device) => !device.online).map((device) => [device.device, device.last_slot]));
  const began = (row) => (isDark(row) ? row.observed_at ?? lost.get(row.owner) : since(row));
  const number = (title, kind, value) => ({ title, unit: unit(main), kind: `number ${kind}`, key: value,
    cell: (row) => [reading(value(row), row.measure), row.measure !== main && value(row) != null && ` ${unit(row.measure)}`] });
  const isCurrent = (row) => !isDark(row) && row.observed_at > now - 4 * 3600;
  return [
    { title: "Station", kind: "name", key: nameOf, cell: (row) => [stationLink(row), html("small", { class: "quiet wide" }, whereOf(row))] },
    number("Observed", "", (row) => (isCurrent(row) ? row.observed : null)),
    number("Typical", "wide", (row) => (isCurrent(row) ? row.observed_usual : null)),
    { title: "State", key: (row) => -trouble(row), cell: (row) => [dot(level(row)), againstTypical(row)] },
    { title: "Since", kind: "wide", key: began, cell: (row) => clock(began(row), now) },
    number("Next", "wide", (row) => (row.stale ? null : row.forecast.value[0])),
    number(lead === 3600 ? "In an hour" : `In ${duration(lead)}`, "", (row) => (ahead(row)?.lead === lead ? ahead(row).value : null)),
    { title: "Based on", kind: "wide", key: source, cell: source },
    { title: "Device", kind: "wide", key: (row) => row.owner, cell: (row) => (row.owner ? deviceLink(row.owner) : NONE) },
  ];
}

const centerNotices = ({ problems, connected }) =>
  [...(connected ? [] : ["it is not connected to the broker, so nothing here is current"]), ...problems]
    .map((text) => ["bad", html("b", null, "Center"), sentence(text)]);

function fleetNotices({ devices, connected, now, time }, dark, all) {
  const byId = new Map(all.map((row) => [row.station, row]));
  const darkOf = new Map();
  for (const row of dark) darkOf.get(row.owner)?.push(row) ?? darkOf.set(row.owner, [row]);
  const describe = (device) => {
    const rows = darkOf.get(device.device) ?? [];
    const stale = rows.filter((row) => row.stale).length;
    const names = rows.slice(0, NAMED).map(nameOf).join(", ") + (rows.length > NAMED ? ` and ${rows.length - NAMED} more` : "");
    const said = new Set(["it is offline.", ...rows.map((row) => `${row.station}: no data`)]);
    const others = device.problems.filter((text) => !said.has(text)).map((text) => withName(text, byId));
    return [
      !device.online && (device.last_slot ? `It is offline, and last counted at ${clock(device.last_slot, time)}.` : `It is offline, last heard ${ago(device.heard_at, now)}.`),
      rows.length && `No readings from ${names}.`,
      rows.length && (stale ? `${plural(stale, "station")} ${stale > 1 ? "have" : "has"} no current forecast.` : "Forecasts go on without them."),
      ...others.slice(0, NAMED).map(sentence),
      others.length > NAMED && `And ${plural(others.length - NAMED, "other problem")}.`,
    ].filter(Boolean).join(" ");
  };
  return devices.filter((device) => connected && (device.problems.length || darkOf.has(device.device))).toSorted((a, b) => a.online - b.online)
    .map((device) => [device.online ? "warn" : "bad", deviceLink(device.device), describe(device)]);
}

// A detector's problem begins with its station's id.
const withName = (text, rows) => text.replace(/^.+?(?=: )/, (id) => rows.get(id)?.name ?? id);

const some = (notices, what, href) => (notices.length <= MOST_NOTICES + 1 ? notices : [...notices.slice(0, MOST_NOTICES),
  ["unknown", html("a", { href }, `${count(notices.length - MOST_NOTICES)} more`), `${what}.`]]);

function attention(notices) {
  if (!notices.length) return html("section", { class: "card calm" }, dot("good"), "Nothing needs attention.");
  return card("Needs attention", null,
    html("ul", { class: "notices" }, notices.map(([tone, who, text]) => html("li", null, dot(tone), html("span", null, who, " ", text)))));
}

const firstSteps = (network) =>
  card("No stations yet", null,
    html("p", null, "Stations appear here as soon as an agent announces them, or you import their history."),
    html("ol", { class: "steps" },
      html("li", null, "Import past counts, so that the first model is fitted at once:", command("edgefc center import counts.csv --config center.toml")),
      html("li", null, `In a cabinet, write a configuration. Set its network to "${network.network}", and its broker to this center's:`, command("edgefc init agent > agent.toml")),
      html("li", null, "Start the agent:", command("edgefc agent run --config agent.toml"))));
