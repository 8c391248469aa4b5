// Each day's errors in service, for the network or one station, beside two simple forecasts.

import { timeChart } from "../charts/time.js";
import { html } from "../dom.js";
import { NONE, count, duration, midnight, percent, plural, scaled, unit } from "../format.js";
import { address, buttons, card, figures, menu, nameOf, quiet, stationLink, table, tools } from "../parts.js";

const DAY_S = 86400;
const SPANS = [[7, "Week"], [31, "Month"], [366, "Year"]];
const ERRORS = ["mae", "last_value_mae", "usual_mae", "coverage"];

export const title = () => "Accuracy";
export const needs = ({ id: [id] }) => ({ days: address("api/accuracy", { id }), ...(id && { series: address("api/series", { id, hours: 1 }) }) });

export function render({ network, days: kept, series }, state) {
  const row = series?.stations[0].row;
  const measure = row?.measure ?? network.measure;
  const name = row ? `Accuracy at ${nameOf(row)}` : "Accuracy of the network";
  if (!kept.length) return [card(name, null, quiet("Nothing is scored yet. Forecasts are scored each hour, once the center has a model and their readings have come."))];
  const span = Number(state.days ?? 31);
  const days = kept.filter(({ day }) => Date.parse(day) > Date.parse(kept.at(-1).day) - span * DAY_S * 1000);
  const totals = byHorizon(days);
  const hour = totals.findLast(({ horizon }) => horizon * network.interval_s <= 3600) ?? totals[0];
  const total = totals.find(({ horizon }) => horizon === Number(state.horizon)) ?? hour;
  const lead = ({ horizon }) => duration(horizon * network.interval_s);
  const error = (value) => scaled(value, measure).toFixed(2);

  const dates = everyDay(days);
  const scores = dates.map((date) => days.find(({ day }) => day === date)?.horizons.find(({ horizon }) => horizon === total.horizon));
  const line = (title, key, tone, more) => ({ name: title, tone, values: scores.map((score) => score ? scaled(score[key], measure) : null), ...more });
  const chart = { timezone: network.timezone, times: dates.map(midnight), daily: true, marks: modelChanges(days) };
  return [
    html("div", { class: "heading" }, html("h1", null, name),
      tools(row && stationLink(row), menu("Horizon", totals.map((one) => [one.horizon, `${lead(one)} ahead`]), total.horizon, (horizon) => (state.horizon = horizon)),
        buttons("Span", SPANS, span, (chosen) => (state.days = chosen)))),
    figures(
      [`Error ${lead(total)} ahead`, `${error(total.mae)} ${unit(measure)}`, `the mean of ${plural(total.values, "forecast")}`],
      ["Against persistence", gain(total.mae, total.last_value_mae), "holding the last reading"],
      ["Against the historical average", gain(total.mae, total.usual_mae), "typical traffic alone"],
      ["Coverage", percent(total.coverage), "of the 90% interval"]),
    card(`Each day's mean absolute error, ${unit(measure)}`, null, timeChart({ ...chart, label: "Each day's error", lines: [
      line("Persistence", "last_value_mae", "far-above"), line("Historical average", "usual_mae", "quiet", { dash: [4, 4] }), line("Forecast", "mae", "accent", { width: 2.5 })] }),
    quiet("A dotted line marks a new model.")),
    card("Each day's coverage, %", null, timeChart({ ...chart, label: "Each day's coverage", most: 100, lines: [
      { name: "Promised", tone: "quiet", dash: [4, 4], values: dates.map(() => 90) },
      { name: "Within the interval", tone: "accent", width: 2.5, values: scores.map((score) => (score ? 100 * score.coverage : null)) }] })),
    card("By horizon", null, table([
      { title: "Ahead", cell: lead },
      ...[["Error", "mae"], ["Persistence", "last_value_mae"], ["Average", "usual_mae"]].map(([title, key]) =>
        ({ title, unit: unit(measure), kind: "number", cell: (one) => error(one[key]) })),
      { title: "Coverage", kind: "number", cell: (one) => percent(one.coverage) },
      { title: "Forecasts", kind: "number wide", cell: (one) => count(one.values) },
    ], totals)),
  ];
}

const gain = (error, baseline) => (baseline > 0 ? `${percent(Math.abs(1 - error / baseline))} ${error > baseline ? "worse" : "better"}` : NONE);

function byHorizon(days) {
  const scores = days.flatMap(({ horizons }) => horizons);
  return [...new Set(scores.map(({ horizon }) => horizon))].sort((a, b) => a - b).map((horizon) => {
    const some = scores.filter((score) => score.horizon === horizon);
    const values = some.reduce((sum, score) => sum + score.values, 0);
    return { horizon, values, ...Object.fromEntries(ERRORS.map((key) => [key, some.reduce((sum, score) => sum + score[key] * score.values, 0) / values])) };
  });
}

// With the days that have no score, which are gaps in the lines.
function everyDay(days) {
  const [first, last] = [days[0], days.at(-1)].map(({ day }) => Date.parse(day) / 1000);
  return Array.from({ length: (last - first) / DAY_S + 1 }, (_, index) => new Date((first + index * DAY_S) * 1000).toISOString().slice(0, 10));
}

const modelChanges = (days) =>
  days.filter(({ models }, index) => models.at(-1) !== (days[index - 1]?.models.at(-1) ?? models[0]))
    .map(({ day, models }) => ({ time: midnight(day), text: models.at(-1), tone: "quiet" }));
