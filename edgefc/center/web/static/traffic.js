// What a station's row says: how its traffic compares with typical, and how far to trust that.

import { html } from "./dom.js";
import { NONE, clock, duration, reading, seconds, unit, withUnit } from "./format.js";
import { isFurther } from "./parts.js";

export const LEVELS = [
  ["far-below", "Far below typical"], ["below", "Below"], ["usual", "Typical"], ["above", "Above"],
  ["far-above", "Far above"], ["dark", "Stale or no readings"], ["unknown", "Nothing to compare"],
];
const [NOTABLE, FAR] = [0.1, 0.3]; // as in the center's deviation.py
const CURRENT_SLOTS = 4;

// A station that a device should be counting, and whose forecast or readings have stopped.
export function isDark(row) {
  const { owner, stale, forecast, observed_at: at, measure } = row;
  if (!owner || stale) return Boolean(owner);
  const uncounted = at == null || seconds(forecast.origin) - at >= CURRENT_SLOTS * forecast.interval_s;
  const needsVehicles = measure === "travel_time" || (measure === "speed" && isFurther(row)); // an empty road gives none
  return forecast.device !== owner || (uncounted && !needsVehicles);
}

export function level(row) {
  if (isDark(row)) return "dark";
  if (row.deviation == null) return "unknown";
  const size = Math.abs(row.deviation);
  return size < NOTABLE ? "usual" : `${size < FAR ? "" : "far-"}${row.deviation < 0 ? "below" : "above"}`;
}

// Higher is worse: unusual traffic, then stale stations, silent ones, and the rest by their deviation.
export function trouble(row) {
  const size = row.deviation == null ? -1 : Math.min(Math.abs(row.deviation), 99);
  return row.unusual ? 300 + size : isDark(row) ? 100 + 100 * row.stale : size;
}

export function againstTypical(row) {
  if (isDark(row)) return row.stale ? "stale" : "no readings";
  if (row.deviation == null) return NONE;
  if (level(row) === "usual" && !row.unusual) return "as typical";
  const percent = Math.round((100 * (row.observed - row.observed_usual)) / Math.max(row.observed_usual, 1));
  return `${percent > 0 ? "+" : "−"}${Math.abs(percent)}%`;
}

export const since = (row) => (row.unusual ? seconds(row.unusual.start ?? row.unusual.time) : row.deviating_since);

// The forecast an hour ahead, or as far as it goes. A stale one has nothing to say.
export function ahead({ forecast, stale }) {
  if (!forecast || stale) return null;
  const steps = Math.max(1, Math.min(Math.round(3600 / forecast.interval_s), forecast.value.length));
  return { value: forecast.value[steps - 1], lead: steps * forecast.interval_s, slot: seconds(forecast.origin) + steps * forecast.interval_s };
}

// How far traffic is from typical, since when, and what comes next.
export function story(row, now) {
  const next = ahead(row);
  return [
    `has ${withUnit(row.observed, row.measure)} against a typical ${reading(row.observed_usual, row.measure)}`,
    since(row) != null && `, since ${clock(since(row), now)}`,
    next ? `. Forecast for ${clock(next.slot, now)}: ${reading(next.value, row.measure)} ${unit(row.measure)}.` : ".",
  ].filter(Boolean).join("");
}

export const dot = (name) => html("i", { class: `dot ${name}` });

const BASES = { live: "live counts", partial: "some inputs missing", calendar: "no recent counts", cold: "the pretrained model" };

export function source({ forecast, stale, age_s: age }) {
  if (!forecast) return "no forecast";
  if (stale) return `stale, ${duration(Math.max(age, 0))} old`;
  return forecast.role === "neighbor" ? `${forecast.device} stands in` : BASES[forecast.basis];
}
