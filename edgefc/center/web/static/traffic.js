// How a station's next slot compares with its usual traffic.

import { html } from "./dom.js";
import { NONE } from "./format.js";

export const LEVELS = [
  ["far-below", "Far below usual"], ["below", "Below"], ["usual", "As usual"],
  ["above", "Above"], ["far-above", "Far above"], ["unknown", "No forecast or no usual"],
];
const [NOTABLE, FAR] = [0.1, 0.3];

// The share above usual. A few vehicles more on an empty road are no departure, so a count's
// difference is first shrunk by its Poisson noise.
export function departure({ forecast, usual, measure }) {
  if (!forecast || usual == null) return null;
  const difference = forecast.value[0] - usual;
  const noise = measure === "count" ? Math.sqrt(usual + 1) / 2 : 0;
  return (Math.sign(difference) * Math.max(Math.abs(difference) - noise, 0)) / Math.max(usual, 1);
}

export function level(row) {
  const share = departure(row);
  if (share == null) return "unknown";
  const size = Math.abs(share);
  return size < NOTABLE ? "usual" : `${size < FAR ? "" : "far-"}${share < 0 ? "below" : "above"}`;
}

export function againstUsual(row) {
  if (level(row) === "unknown") return NONE;
  if (level(row) === "usual") return "as usual";
  const percent = Math.round((100 * (row.forecast.value[0] - row.usual)) / Math.max(row.usual, 1));
  return `${percent > 0 ? "+" : "−"}${Math.abs(percent)}%`;
}

export const dot = (name) => html("i", { class: `dot ${name}` });

const BASES = { live: "live counts", partial: "some inputs missing", calendar: "no recent counts", cold: "no model yet" };

export function source({ forecast }) {
  if (!forecast) return "no forecast";
  return forecast.role === "neighbor" ? `${forecast.device} stands in` : BASES[forecast.basis];
}
