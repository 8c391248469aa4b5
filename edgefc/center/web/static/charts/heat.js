// A heat map: a row for each station, against time.

import { html } from "../dom.js";
import { when } from "../format.js";
import { DRAG, announceZoom, drawMarks, inZone, plotIn, timeAxis } from "./plot.js";

const AXIS = 24;

// A scale is a list of [value, color], rising. Between two stops, colors are mixed.
export function shade(scale, value) {
  const after = scale.findIndex(([stop]) => stop > value);
  if (after < 1) return scale.at(after)[1];
  const [[from, first], [to, second]] = [scale[after - 1], scale[after]];
  const channel = (hex, at) => parseInt(hex.slice(at, at + 2), 16);
  const share = (value - from) / (to - from);
  return `rgb(${[1, 3, 5].map((at) => Math.round(channel(first, at) + share * (channel(second, at) - channel(first, at))))})`;
}

// `keys` are [color, text]. With no color, a cell is hatched.
export const heatLegend = (keys) =>
  html("p", { class: "legend" }, keys.map(([fill, text]) =>
    html("span", null, html("i", { class: fill ? "swatch" : "swatch none", "data-chart": "swatch", paint: ({ style }) => (style.background = fill) }), text)));

// `map` is { label, timezone, series, rows, onzoom }. A row is { name, link, fill(column), describe(column) }.
export function heatMap(map) {
  const size = map.rows.length > 40 ? 15 : 22;
  return [
    html("div", { class: `heat rows-${size}` },
      html("ol", null, map.rows.map(({ link }) => html("li", null, link))),
      html("div", { "data-chart": "heat", role: "img", "aria-label": map.label, onzoom: map.onzoom, paint: (element) => draw(element, map, size) })),
    html("p", { class: "readout quiet", "data-chart": "readout", paint: (element) => (element.textContent ||= "Point at a cell to read it. Drag to zoom.") }),
  ];
}

function draw(element, map, size) {
  const { start, step_s: step, columns } = (element.map = map).series;
  plotIn(element, [map.rows.length, size], {
    height: AXIS + size * map.rows.length,
    padding: [0, 0, 0, 0],
    tzDate: inZone(map.timezone),
    legend: { show: false },
    scales: { y: { range: [0, 1] } },
    axes: [timeAxis({ side: 0, size: AXIS, grid: { show: false } }), { show: false }],
    cursor: { drag: DRAG, points: { show: false } },
    series: [{}, { paths: () => null }],
    hooks: { setSelect: [announceZoom], draw: [(plot) => drawCells(plot, element.map)], setCursor: [(plot) => readOut(plot, element, size)] },
  }, [[start, start + columns * step], [null, null]]);
}

function drawCells(plot, { rows, series }) {
  const { ctx, bbox } = plot;
  const x = (column) => Math.round(bbox.left + (bbox.width * column) / series.columns);
  const y = (row) => Math.round(bbox.top + (bbox.height * row) / rows.length);
  ctx.save();
  rows.forEach(({ fill }, row) => {
    for (let column = 0; column < series.columns; column++) {
      const paint = fill(column);
      if (!paint) continue;
      ctx.fillStyle = paint;
      ctx.fillRect(x(column), y(row), x(column + 1) - x(column), y(row + 1) - y(row) - 1);
    }
  });
  ctx.restore();
  drawMarks(plot, [{ time: series.now, text: "now", tone: "ink" }]);
}

function readOut({ cursor: { left, top }, over }, element, size) {
  const { rows, series } = element.map;
  const [row, column] = [rows[Math.floor(top / size)], Math.floor((left / over.clientWidth) * series.columns)];
  if (!row || column < 0 || column >= series.columns) return;
  element.parentElement.nextElementSibling.textContent = `${row.name}, ${when(series.start + column * series.step_s)}: ${row.describe(column)}`;
}
