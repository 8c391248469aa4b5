// The span of time that a view shows: the last `hours`, or `from` until `until`.

import { html } from "./dom.js";
import { stamp } from "./format.js";
import { buttons, tools } from "./parts.js";

const SPANS = [[6, "6 h"], [24, "Day"], [168, "Week"], [744, "Month"]];
const LEAST_COLUMNS = 4;

export const rangeOf = ({ hours, from, until }) => ({ hours, from, until });
export const timesOf = ({ start, step_s: step, columns }) => Array.from({ length: columns }, (_, index) => start + index * step);
export const boundsOf = ({ start, step_s: step, columns }) => ({ from: stamp(start), until: stamp(start + columns * step) });

export function zoom(state, series, from, until) {
  const onGrid = (time) => series.start + Math.round((time - series.start) / series.step_s) * series.step_s;
  const start = Math.max(onGrid(from), 0);
  Object.assign(state, { hours: null, from: stamp(start), until: stamp(Math.max(onGrid(until), start + LEAST_COLUMNS * series.step_s)) });
}

export function rangeTools(state, series, usualHours = 24) {
  const span = series.columns * series.step_s;
  const move = (label, text, earlier, later) =>
    html("button", { "aria-label": label, title: label, onclick: () => zoom(state, series, series.start + earlier * span, series.start + (1 + later) * span) }, text);
  const bounds = boundsOf(series);
  const field = (key, label) =>
    html("input", { type: "datetime-local", "aria-label": label, value: bounds[key].slice(0, 16), "data-value": bounds[key].slice(0, 16),
      // A year is typed digit by digit, and is a date at each one.
      onchange: ({ target: { value } }) => value >= "1970" && Object.assign(state, bounds, { hours: null, [key]: value }, kept(key, value)) });
  // One end that passes the other takes it along, so that any day can be reached with one field.
  const kept = (key, value) => {
    const other = key === "from" ? "until" : "from";
    const crossed = key === "from" ? value >= bounds.until.slice(0, 16) : value <= bounds.from.slice(0, 16);
    return crossed ? { [other]: null, hours: Math.ceil(span / 3600) } : {};
  };
  return tools(
    buttons("Span", SPANS, state.from || state.until ? null : state.hours ?? usualHours, (hours) => Object.assign(state, { hours, from: null, until: null })),
    html("div", { class: "choice" }, move("Earlier", "←", -0.5, -0.5), move("Zoom out", "−", -0.5, 0.5), move("Zoom in", "+", 0.25, -0.25), move("Later", "→", 0.5, 0.5)),
    html("div", { class: "dates" }, field("from", "From"), field("until", "Until")));
}

// The route takes `from` alone as "until now", where the page means "for `hours`".
export function asked({ hours, from, until }, usualHours = 24) {
  const span = Number(hours ?? usualHours);
  if (!from || until || !hours) return { hours: span, from, until };
  const end = Date.parse(`${from.slice(0, 16)}Z`) + span * 3600e3;
  return { from, until: Number.isNaN(end) ? null : new Date(end).toISOString().slice(0, 16) };
}
