// Pieces that several views share.

import { html } from "./dom.js";
import { count, seconds, sentence, when } from "./format.js";

const PAGE_ROWS = 100;
const byText = new Intl.Collator("en", { numeric: true }).compare;

export const stationHref = (station) => `#station?id=${encodeURIComponent(station)}`;
export const stationLink = (station) => html("a", { href: stationHref(station) }, station);
export const deviceLink = (device) => html("a", { href: `#devices?find=${encodeURIComponent(device)}` }, device);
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
    type: "search", placeholder: label, "aria-label": label, value: state.find,
    oninput: (event) => Object.assign(state, { find: event.target.value, rows: PAGE_ROWS }),
  });

export const matches = (state, ...texts) =>
  texts.some((text) => text?.toLowerCase().includes((state.find ?? "").trim().toLowerCase()));

// Only a page of rows is drawn, which keeps thousands of them quick. A column is
// { title, cell(row), key(row) to sort by, kind: its CSS classes }. On a phone, a table of the
// kind "stacked" shows each row as a block.
export function table(columns, rows, state = {}, kind = null) {
  const sorting = columns.find((column) => column.title === state.sort);
  const sorted = sorting ? sortedBy(rows, sorting.key, state.reversed ? -1 : 1) : rows;
  const shown = sorted.slice(0, state.rows ?? PAGE_ROWS);
  const heading = ({ title, key, kind }) =>
    html("th", { scope: "col", class: kind, "aria-sort": title === state.sort && (state.reversed ? "descending" : "ascending") },
      !key ? title : html("button", {
        onclick: () => Object.assign(state, { reversed: state.sort === title && !state.reversed, sort: title }),
      }, title));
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

export function eventList(events, withStation) {
  if (!events.length) return quiet("No events yet.");
  return html("ul", { class: "list" }, events.map((event) =>
    html("li", null,
      html("time", { class: "quiet", datetime: event.time }, when(seconds(event.time))),
      html("span", null, withStation && event.station ? stationLink(event.station) : deviceLink(event.device), " ", sentence(event.text)))));
}
