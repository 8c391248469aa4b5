// What the charts share: a uPlot that lives in an element, with a local time axis and drag to zoom.

import { when } from "../format.js";

const HALF_LABEL = 20;
const FONT = "12px system-ui, sans-serif";
export const color = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// The plot is made anew only when `shape` changes, so the cursor and a drag outlive a refresh.
export function plotIn(element, shape, options, data) {
  const key = JSON.stringify([shape, element.clientWidth, color("ink")]);
  if (element.key === key) return element.plot.setData(data);
  element.plot?.destroy();
  Object.assign(element, { key, plot: new uPlot({ width: element.clientWidth, ...options }, data, element) });
}

export const axis = (more) => ({ stroke: color("quiet"), font: FONT, grid: { stroke: color("rule"), width: 1 }, ticks: { show: false }, ...more });

export const timeAxis = (more) =>
  axis({ size: 28, space: 64, ...more,
    values: (plot, times) => times.map((time) => (isCutOff(plot, time) ? "" : when(time, when(time, "time") === "00:00" ? "day" : "time"))) });

function isCutOff({ width, bbox, scales: { x: { min, max } } }, time) {
  const middle = (bbox.left + (bbox.width * (time - min)) / (max - min)) / devicePixelRatio;
  return middle < HALF_LABEL || middle > width - HALF_LABEL;
}

export const inZone = (timezone) => (time) => uPlot.tzDate(new Date(time * 1000), timezone);

export const DRAG = { x: true, y: false, setScale: false, dist: 8 };

// A drag becomes a "zoom" event, with the times at its ends.
export function announceZoom(plot) {
  const { left, width } = plot.select;
  if (width <= 0) return;
  const detail = [left, left + width].map((position) => plot.posToVal(position, "x"));
  plot.setSelect({ left: 0, width: 0 }, false);
  plot.root.dispatchEvent(new CustomEvent("zoom", { bubbles: true, detail }));
}

// Upright lines, each { time, text, tone }. A text that would run into the one before is left out.
export function drawMarks({ ctx, bbox, valToPos }, marks) {
  const ratio = devicePixelRatio;
  let free = 0;
  ctx.save();
  Object.assign(ctx, { font: FONT.replace("12", 12 * ratio), textAlign: "left", textBaseline: "top", lineWidth: ratio, lineJoin: "round" });
  for (const { time, text, tone } of marks.toSorted((a, b) => a.time - b.time)) {
    const x = Math.round(valToPos(time, "x", true));
    if (x < bbox.left || x > bbox.left + bbox.width) continue;
    ctx.setLineDash(tone === "ink" ? [] : [2 * ratio, 3 * ratio]);
    ctx.strokeStyle = color(tone);
    ctx.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
    const width = text ? ctx.measureText(text).width + 8 * ratio : 0;
    const left = Math.min(x, bbox.left + bbox.width - width);
    if (!text || left < free) continue;
    ctx.fillStyle = color("card");
    ctx.fillRect(left + ratio, bbox.top, width, 15 * ratio);
    ctx.fillStyle = color(tone);
    ctx.fillText(text, left + 4 * ratio, bbox.top + 2 * ratio);
    free = left + width;
  }
  ctx.restore();
}
