// The stations at a glance: on their coordinates where there are any, else as tiles.

import { html, svg } from "../dom.js";
import { count } from "../format.js";
import { nameOf, quiet, stationHref } from "../parts.js";
import { LEVELS, againstTypical, dot, level } from "../traffic.js";

const MARGIN = 28;
const NAMED_TILES = 60;
const MOST_LINKS = 2500; // further stations are plain dots, or left to the table
const MOST_LABELS = 60;
const [LETTER, LINE] = [7.3, 13]; // a label's size
const LONGEST_LABEL = 24;

// `rows` come with the most trouble first.
export function stationMap(rows, edges, width) {
  const [placed, loose] = [rows.filter((row) => row.place), rows.filter((row) => !row.place)];
  const tiles = loose.slice(0, MOST_LINKS);
  return [
    html("div", null, placed.length > 0 && drawn(placed, edges, width)),
    html("div", { class: loose.length > NAMED_TILES ? "tiles small" : "tiles", "aria-hidden": "true" }, tiles.map((row) =>
      html("a", { class: level(row), href: stationHref(row.station), title: label(row), tabindex: -1 }, loose.length <= NAMED_TILES && nameOf(row)))),
    html("div", null, tiles.length < loose.length && quiet(`Tiles for the ${count(tiles.length)} in most trouble, of ${count(loose.length)}.`)),
    html("p", { class: "legend" }, LEVELS.map(([name, text]) => html("span", null, dot(name), text))),
  ];
}

const label = (row) => `${nameOf(row)}: ${againstTypical(row)}`;

// The table below says the same, and is the way in for keyboards and screen readers.
function drawn(rows, edges, width) {
  const { height, position } = project(rows.map((row) => row.place), width);
  const radius = rows.length > 500 ? 3 : rows.length > 100 || width < 500 ? 4.5 : 7;
  const sites = fanOut(rows, position, radius);
  const points = new Map(sites.flatMap((site) => site.members.map(({ row, at }) => [row.station, at.map((n) => n.toFixed(1))])));
  const roads = edges.filter((ends) => ends.every((end) => points.has(end)));
  const plain = Object.entries(groups(rows.slice(MOST_LINKS), level));
  return svg("svg", { class: "map", viewBox: `0 0 ${width} ${height}`, "aria-hidden": "true" },
    svg("path", { class: "road", d: roads.map(([from, to]) => `M${points.get(from)}L${points.get(to)}`).join("") }),
    svg("g", null, plain.map(([name, some]) => svg("path", { class: `dots ${name}`, d: some.map((row) => `M${points.get(row.station)}h0`).join("") }))),
    svg("g", null, rows.slice(0, MOST_LINKS).reverse().map((row) => {
      const [cx, cy] = points.get(row.station);
      return svg("a", { href: stationHref(row.station), tabindex: -1 }, svg("circle", { class: level(row), cx, cy, r: radius }, svg("title", null, label(row))));
    })),
    svg("g", null, labels(sites, width, height)));
}

function groups(rows, keyOf) {
  const found = Object.create(null);
  for (const row of rows) (found[keyOf(row)] ??= []).push(row);
  return found;
}

// The stations of one site, such as a signal's approaches, stand in a ring around it. Each keeps
// its side of the site, as far as its coordinates tell.
function fanOut(rows, position, radius) {
  return Object.values(groups(rows, (row) => (row.site ? `site ${row.site}` : `at ${row.place.map((degrees) => degrees.toFixed(4))}`))).map((some) => {
    const spots = some.map((row) => ({ row, at: position(row.place) }));
    const center = [0, 1].map((axis) => spots.reduce((sum, { at }) => sum + at[axis], 0) / spots.length);
    const ring = some.length > 1 ? (radius + 0.3) / Math.sin(Math.PI / some.length) : 0;
    const site = { center, reach: ring + radius, text: some.length > 1 && some[0].site ? siteName(some) : nameOf(some[0]), members: spots };
    if (spots.some(({ at }) => Math.hypot(at[0] - center[0], at[1] - center[1]) > ring + radius)) return site; // zoomed in
    const bearing = ({ at }) => Math.atan2(at[1] - center[1], at[0] - center[0]);
    const around = spots.toSorted((a, b) => bearing(a) - bearing(b) || a.row.station.localeCompare(b.row.station));
    const members = around.map(({ row }, index) => {
      const angle = bearing(around[0]) + (2 * Math.PI * index) / around.length;
      return { row, at: [center[0] + ring * Math.cos(angle), center[1] + ring * Math.sin(angle)] };
    });
    return { ...site, members };
  });
}

// Approaches named "HIGH ST N of LOW RD" give the site "HIGH ST / LOW RD".
const siteName = ([row]) => row.name?.match(/^(.+?) [NSEW]{1,2} of (.+)$/i)?.slice(1).sort().join(" / ") ?? row.site;

// Those in most trouble are placed first, and none covers another label or a station.
function labels(sites, width, height) {
  const overlap = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
  const taken = sites.map(({ center: [x, y], reach }) => [x - reach, y - reach, x + reach, y + reach]);
  return sites.slice(0, MOST_LABELS).map(({ center: [x, y], reach, text }) => {
    const shown = text.length > LONGEST_LABEL ? `${text.slice(0, LONGEST_LABEL - 1)}…` : text;
    const [long, gap] = [shown.length * LETTER, reach + 2];
    const corners = [[x - long / 2, y - gap - LINE], [x - long / 2, y + gap], [x + gap, y - LINE / 2], [x - gap - long, y - LINE / 2]];
    const box = corners.map(([left, top]) => [left, top, left + long, top + LINE])
      .find((one) => one[0] >= 0 && one[1] >= 0 && one[2] <= width && one[3] <= height && !taken.some((other) => overlap(one, other)));
    return box && taken.push(box) && svg("text", { x: (box[0] + long / 2).toFixed(1), y: (box[3] - 3).toFixed(1) }, shown);
  });
}

function project(places, width) {
  const range = (axis) => places.reduce(([low, high], p) => [Math.min(low, p[axis]), Math.max(high, p[axis])], [Infinity, -Infinity]);
  const [[south, north], [west, east]] = [range(0), range(1)];
  const squeeze = Math.cos(((south + north) / 2) * (Math.PI / 180));
  const [across, down] = [(east - west) * squeeze || 1e-9, north - south || 1e-9];
  const scale = Math.min((width - 2 * MARGIN) / across, (places.length > 60 ? 640 : 400) / down);
  const height = Math.round(Math.max(down * scale, 60) + 2 * MARGIN);
  const position = ([lat, lon]) => [width / 2 + (lon - (west + east) / 2) * squeeze * scale, height / 2 - (lat - (south + north) / 2) * scale];
  return { height, position };
}
