// The stations at a glance: on their coordinates where there are any, else as tiles.

import { html, svg } from "./dom.js";
import { stationHref } from "./parts.js";
import { LEVELS, againstUsual, departure, dot, level } from "./traffic.js";

const MARGIN = 24;
const NAMED_TILES = 60;
const MOST_TILES = 2500;

export function stationMap(rows, edges, width) {
  const placed = rows.filter((row) => row.place);
  const loose = rows.filter((row) => !row.place).slice(0, MOST_TILES);
  return [
    html("div", null, placed.length > 0 && drawn(placed, edges, width)),
    html("div", { class: loose.length > NAMED_TILES ? "tiles small" : "tiles", "aria-hidden": "true" }, loose.map((row) =>
      html("a", { class: level(row), href: stationHref(row.station), title: label(row), tabindex: -1 },
        loose.length <= NAMED_TILES && row.station))),
    html("p", { class: "legend" }, LEVELS.map(([name, text]) => html("span", null, dot(name), text))),
  ];
}

const label = (row) => `${row.station}: ${againstUsual(row)}`;

// The table below says the same, and is the way in for keyboards and screen readers.
function drawn(rows, edges, width) {
  const { height, position } = project(rows.map((row) => row.place), width);
  const points = new Map(rows.map((row) => [row.station, position(row.place)]));
  const roads = edges.filter((ends) => ends.every((end) => points.has(end)));
  const radius = rows.length > 500 ? 3.5 : rows.length > 100 ? 5 : 7;
  const unusualOnTop = rows.toSorted((a, b) => Math.abs(departure(a)) - Math.abs(departure(b)));
  return svg("svg", { class: "map", viewBox: `0 0 ${width} ${height}`, "aria-hidden": "true" },
    svg("path", { class: "road", d: roads.map(([from, to]) => `M${points.get(from)}L${points.get(to)}`).join("") }),
    unusualOnTop.map((row) => {
      const [cx, cy] = points.get(row.station);
      return svg("a", { href: stationHref(row.station), tabindex: -1 },
        svg("circle", { class: level(row), cx, cy, r: radius }, svg("title", null, label(row))));
    }));
}

function project(places, width) {
  const range = (axis) => places.reduce(([low, high], p) => [Math.min(low, p[axis]), Math.max(high, p[axis])], [Infinity, -Infinity]);
  const [[south, north], [west, east]] = [range(0), range(1)];
  const squeeze = Math.cos(((south + north) / 2) * (Math.PI / 180));
  const [across, down] = [(east - west) * squeeze || 1e-9, north - south || 1e-9];
  const scale = Math.min((width - 2 * MARGIN) / across, 400 / down);
  const height = Math.round(Math.max(down * scale, 60) + 2 * MARGIN);
  const position = ([lat, lon]) => [
    (width / 2 + (lon - (west + east) / 2) * squeeze * scale).toFixed(1),
    (height / 2 - (lat - (south + north) / 2) * scale).toFixed(1),
  ];
  return { height, position };
}
