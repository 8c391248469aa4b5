// Pieces that several views share.

import { html } from "./dom.js";
import { count } from "./format.js";

const PAGE_ROWS = 100;
const byText = new Intl.Collator("en", { numeric: true }).compare;

// `values` may hold a list, whose key is then repeated. What is empty is left out.
export function address(place, values = {}) {
  const pairs = Object.entries(values).flatMap(([key, value]) => [value].flat().filter((one) => one != null && one !== "").map((one) => [key, one]));
  return pairs.length ? `${place}?${String(new URLSearchParams(pairs)).replaceAll("%3A", ":")}` : place;
}

// Whether it is a station's further measure, such as the speed beside its count.
export const isFurther = (row) => row.station.endsWith(`:${row.measure}`);

// One row for each station: a speed or an occupancy beside a count is no second one.
export function withoutFurther(rows) {
  const ids = new Set(rows.map((row) => row.station));
  return rows.filter((row) => !isFurther(row) || !ids.has(row.station.slice(0, -row.measure.length - 1)));
}

export const nameOf = (row) => (!row.name ? row.station : isFurther(row) ? `${row.name}, ${row.measure}` : row.name);
export const whereOf = (row) =>
  [row.name && row.station, [row.road, row.direction].filter(Boolean).join(" "), row.postmile != null && `${row.postmile_unit} ${row.postmile}`,
    row.lanes && `${row.lanes} ${row.lanes > 1 ? "lanes" : "lane"}`].filter(Boolean).join(" · ");
export const stationHref = (id, more) => address("#station", { id, ...more });
export const stationLink = (row, more) => html("a", { href: stationHref(row.station, more) }, nameOf(row));
export const deviceLink = (id) => html("a", { href: address("#device", { id }) }, id);
export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);
export const quiet = (...text) => html("p", { class: "quiet" }, text);
export const command = (text) => html("code", null, text);

export const card = (title, tools, ...content) =>
  html("section", { class: "card" }, html("div", { class: "card-top" }, html("h2", null, title), tools), content);

export const figures = (...items) =>
  html("dl", { class: "figures" }, items.map(([name, value, note]) =>
    html("div", null, html("dt", null, name), html("dd", null, value), html("dd", { class: "quiet" }, note))));

export const search = (state, label) =>
  html("input", {
    type: "search", placeholder: label, "aria-label": label, value: state.find, "data-value": state.find,
    oninput: (event) => Object.assign(state, { find: event.target.value, rows: null }),
  });

// Every word that was typed is in one of the texts.
export function matches(state, ...texts) {
  const all = state.find ? texts.join(" ").toLowerCase() : "";
  return (state.find ?? "").toLowerCase().split(" ").every((word) => all.includes(word));
}

export const matchesStation = (state, row) => matches(state, row.station, row.name, row.road, row.direction, row.site, row.owner);

// `options` are [value, text].
export const buttons = (label, options, chosen, choose) =>
  html("div", { class: "choice", role: "group", "aria-label": label }, options.map(([value, text]) =>
    html("button", { "aria-pressed": String(String(value) === String(chosen)), onclick: () => choose(value) }, text)));

export const menu = (label, options, chosen, choose) =>
  html("select", { "aria-label": label, "data-value": chosen, onchange: (event) => choose(event.target.value) },
    options.map(([value, text]) => html("option", { value, selected: String(value) === String(chosen ?? "") }, text)));

export const tools = (...content) => html("div", { class: "tools" }, content);

// Only a page of rows is drawn, which keeps thousands of them quick. A column is
// { title, cell(row), key(row) to sort by, kind: its CSS classes, unit }. On a phone, a table of the
// kind "stacked" shows each row as a block.
export function table(columns, rows, state = {}, kind = null) {
  const sorting = columns.find((column) => column.key && column.title === state.sort);
  const sorted = sorting ? sortedBy(rows, sorting.key, state.reversed ? -1 : 1) : rows;
  const shown = sorted.slice(0, Number(state.rows) || PAGE_ROWS);
  const heading = ({ title, unit, key, kind }) =>
    html("th", { scope: "col", class: kind, "aria-sort": title === state.sort && (state.reversed ? "descending" : "ascending") },
      !key ? title : html("button", {
        onclick: () => Object.assign(state, { reversed: state.sort === title && !state.reversed ? "yes" : null, sort: title }),
      }, title), unit && html("small", null, unit));
  return [
    html("div", { class: "scroll" }, html("table", { class: kind },
      html("thead", null, html("tr", null, columns.map(heading))),
      html("tbody", null, shown.map((row) => html("tr", null, columns.map((c) => html("td", { class: c.kind, "data-title": c.title }, c.cell(row)))))))),
    shown.length < rows.length && html("p", { class: "quiet" }, `${count(shown.length)} of ${count(rows.length)} `,
      html("button", { class: "button", onclick: () => (state.rows = shown.length + PAGE_ROWS) }, "Show more")),
  ];
}

function sortedBy(rows, key, direction) {
  const compare = (a, b) => {
    if (a == null || b == null) return (a == null) - (b == null);
    return direction * (typeof a === "string" ? byText(a, b) : a - b);
  };
  return rows.toSorted((a, b) => compare(key(a), key(b)));
}
