// Lines over time. A line is { name, tone: a color of the page, values, width, dash }.

import { html } from "../dom.js";
import { NONE, amount, when } from "../format.js";
import { DRAG, announceZoom, axis, color, drawMarks, inZone, plotIn, timeAxis } from "./plot.js";

const DAYS = [1, 2, 7, 14, 30, 60, 90].map((days) => days * 86400);

// `chart` is { label, timezone, times, lines, band: [lower, upper], marks, daily, most, onzoom }.
export const timeChart = (chart) =>
  html("div", { "data-chart": "time", class: "chart", role: "group", tabindex: 0, onzoom: chart.onzoom,
    "aria-label": `${chart.label}. The arrow keys read out each value.`, paint: (element) => draw(element, chart) });

function draw(element, chart) {
  const { times, daily } = (element.chart = chart);
  const lines = chart.lines.filter(({ values }) => values.some((value) => value != null));
  const band = chart.band?.every((values) => values.length) ? chart.band : [];
  const half = daily ? 43200 : 0;
  const value = (plot, number) => (number == null ? NONE : amount(number));
  plotIn(element, [lines.map(({ name, tone }) => [name, tone]), band.length, chart.label], {
    height: daily ? 220 : element.clientWidth < 500 ? 250 : 340,
    tzDate: inZone(chart.timezone),
    scales: {
      x: { range: (plot, first, last) => [first - half, Math.max(last + half, first + 1)] },
      y: { range: (plot, least, most) => [0, chart.most ?? uPlot.rangeNum(0, most || 1, 0.08, true)[1]] },
    },
    axes: [timeAxis(daily && { incrs: DAYS }), axis({ size: 48, values: (plot, ticks) => ticks.map((tick) => tick.toLocaleString("en-US")) })],
    cursor: { y: false, drag: chart.onzoom ? DRAG : { x: false, y: false } },
    series: [
      { label: daily ? "Day" : "Time", value: (plot, time) => when(time, daily ? "date" : "both") },
      ...lines.map(({ name, tone, width = 1.5, dash }) =>
        ({ label: name, stroke: color(tone), width, dash, value, points: { show: true, size: 5, fill: color(tone), filter: daily ? null : lonePoints } })),
      ...band.map((_, side) => ({ label: side ? "to" : "90% from", width: 0, value, class: "bound", points: { show: false } })),
    ],
    bands: band.length ? [{ series: [lines.length + 2, lines.length + 1], fill: `${color("accent")}30` }] : [],
    hooks: { setSelect: [announceZoom], draw: [(plot) => drawMarks(plot, element.chart.marks ?? [])] },
  }, [times, ...lines.map(({ values }) => values), ...band]);
  element.onkeydown = ({ key }) => {
    const { plot } = element;
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
    const index = Math.max(0, Math.min(times.length - 1, (plot.cursor.idx ?? times.length) + step));
    if (step) plot.setCursor({ left: plot.valToPos(times[index], "x"), top: 1 });
  };
}

// A gap in the values is a gap in the line, so a value that stands alone needs a dot.
function lonePoints({ data }, line) {
  const values = data[line];
  return [...values.keys()].filter((index) => values[index] != null && values[index - 1] == null && values[index + 1] == null);
}
