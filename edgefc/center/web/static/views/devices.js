// The cabinets, with those that have a problem first.

import { html } from "../dom.js";
import { ago, count, duration, plural, sentence } from "../format.js";
import { address, badge, card, command, deviceLink, matches, quiet, search, table } from "../parts.js";

const IN_STEP_S = 5;

export const title = () => "Devices";
export const needs = () => ({});

export function render({ overview: { devices, now } }, state) {
  if (!devices.length) {
    return [card("No devices yet", null, html("p", { class: "steps" }, "A device appears here when its agent first reaches the broker. In the cabinet, this says what is in the way:",
      command("edgefc doctor --config agent.toml")))];
  }
  const worry = (device) => 2 * !device.online + (device.problems.length > 0);
  const found = devices.filter((device) => matches(state, device.device, ...device.stations)).sort((a, b) => worry(b) - worry(a));
  const columns = [
    { title: "Device", kind: "name", key: (d) => d.device, cell: (d) => [html("b", null, deviceLink(d.device)), problems(d)] },
    { title: "State", key: worry, cell: presence },
    { title: "Last heard", key: (d) => d.heard_at, cell: (d) => ago(d.heard_at, now) },
    { title: "Backlog", kind: "number", key: (d) => d.backlog, cell: (d) => plural(d.backlog, "reading") },
    { title: "Clock", key: (d) => d.clock_ahead_s, cell: clock },
    { title: "Detectors", key: faults, cell: detectors },
    { title: "Model", key: (d) => d.model_version, cell: model },
    { title: "Stations", kind: "number", key: (d) => d.stations.length,
      cell: (d) => html("a", { href: address("#network", { find: d.device }) }, count(d.stations.length)) },
  ];
  return [card("Devices", search(state, "Find a device or station"), found.length ? table(columns, found, state, "stacked") : quiet("No device matches."))];
}

export const presence = (device) => (device.online ? badge("good", "online") : badge("bad", "offline"));

const faults = (device) => (device.online ? Object.values(device.detectors).filter((health) => health !== "ok").length : 0);

export const problems = (device) =>
  device.problems.filter((text) => text !== "it is offline.").map((text) => html("p", { class: "problem" }, sentence(text)));

function detectors(device) {
  // Sources are among them, and a sound source says nothing yet of its detectors.
  if (!faults(device) && (!device.online || Object.keys(device.detectors).every((name) => name.startsWith("source ")))) return "unknown";
  return faults(device) ? badge("warn", `${faults(device)} faulty`) : "all ok";
}

export function clock({ replay, clock_ahead_s: ahead }) {
  if (replay) return "replay";
  if (ahead == null) return "not set";
  return Math.abs(ahead) < IN_STEP_S ? "in step" : `${duration(Math.abs(ahead))} ${ahead > 0 ? "ahead" : "behind"}`;
}

export function model(device) {
  const running = device.model_version ? `${device.model} v${device.model_version}` : "none yet";
  const note = device.offered_version > device.model_version ? `v${device.offered_version} offered` : device.on_trial && "on trial";
  return [running, note && html("span", { class: "quiet" }, `, ${note}`)];
}
