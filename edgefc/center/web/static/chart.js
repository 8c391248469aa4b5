// A time chart. A series is { name, kind: its CSS class, points: Map(time → value) }.

import { html, svg } from "./dom.js";
import { amount, when } from "./format.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [44, 12, 12, 26];
const LABEL_ROOM = 72;

export function timeChart({ slots, series, band, marks, now, label }, state, width) {
  const height = width < 500 ? 240 : 340;
  const values = [...series, band.upper].flatMap(({ points }) => [...points.values()]);
  const ticks = roundTicks(values.reduce((a, b) => Math.max(a, b), 1));
  const [first, last] = [slots[0], slots.at(-1)];
  const x = (time) => (LEFT + ((width - LEFT - RIGHT) * (time - first)) / (last - first || 1)).toFixed(1);
  const y = (value) => (TOP + (height - TOP - BOTTOM) * (1 - value / ticks.at(-1))).toFixed(1);
  const upright = (time, kind) => svg("line", { class: kind, x1: x(time), x2: x(time), y1: TOP, y2: height - BOTTOM });
  const outline = [...band.lower.points, ...[...band.upper.points].reverse()].map(([t, v]) => `${x(t)},${y(v)}`);
  const picked = slots.includes(state.picked) ? state.picked : null;

  const pick = (index) => (state.picked = slots[Math.max(0, Math.min(slots.length - 1, index))]);
  const onpointermove = (event, element) => {
    const box = element.getBoundingClientRect();
    pick(Math.round(((((event.clientX - box.left) * width) / box.width - LEFT) / (width - LEFT - RIGHT)) * (slots.length - 1)));
  };
  const onkeydown = ({ key }) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (step) pick(slots.indexOf(picked ?? now) + step);
  };
  return [
    svg("svg", { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", tabindex: 0, onpointermove, onkeydown,
      "aria-label": `${label}. The arrow keys read out each slot.` },
    ticks.map((tick) => [
      svg("line", { class: "grid", x1: LEFT, x2: width - RIGHT, y1: y(tick), y2: y(tick) }),
      svg("text", { x: LEFT - 8, y: y(tick), dy: 4, "text-anchor": "end" }, tick.toLocaleString("en-US"))]),
    timeTicks(slots, width).filter(([time]) => x(time) < width - 20).map(([time, text]) =>
      svg("text", { x: x(time), y: height - 6, "text-anchor": "middle" }, text)),
    svg("polygon", { class: "band", points: outline.join(" ") }),
    marks.filter((time) => time >= first && time <= last).map((time) => upright(time, "mark")),
    upright(now, "now"),
    series.toReversed().map(({ kind, points }) => svg("path", { class: `line ${kind}`, d: path(slots, points, x, y) })),
    picked != null && upright(picked, "picked")),
    html("p", { class: "legend" },
      html("b", null, when(picked ?? now)),
      series.map(({ name, kind, points }) => html("span", null, html("i", { class: `key ${kind}` }), `${name} `,
        points.has(picked ?? now) && html("b", null, amount(points.get(picked ?? now)))))),
  ];
}

// A gap in the series is a gap in the line, and a point that stands alone shows as a dot.
function path(slots, points, x, y) {
  return slots.map((time, index) => {
    if (!points.has(time)) return "";
    const point = `${x(time)},${y(points.get(time))}`;
    return points.has(slots[index - 1]) ? `L${point}` : `M${point}h0`;
  }).join("");
}

function roundTicks(highest) {
  const power = 10 ** Math.floor(Math.log10(highest / 5));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size * 5 >= highest);
  return Array.from({ length: Math.ceil(highest / step) + 1 }, (_, index) => Number((index * step).toPrecision(6)));
}

function timeTicks(slots, width) {
  const hoursEach = ((slots.at(-1) - slots[0]) / 3600) / ((width - LEFT) / LABEL_ROOM);
  const every = [1, 2, 3, 6, 12].find((hours) => hours >= hoursEach) ?? 24;
  const hours = slots.filter((time) => time % 900 === 0).map((time) => [time, when(time, "time")]);
  const ticks = hours.filter(([, text], index) => text.slice(0, 2) !== hours[index - 1]?.[1].slice(0, 2) && index > 0 && parseInt(text, 10) % every === 0);
  return ticks.filter((_, index) => index % Math.ceil(hoursEach / 24) === 0)
    .map(([time, text]) => [time, text.startsWith("00") ? when(time, "day") : text]);
}
