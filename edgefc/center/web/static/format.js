// Numbers and times as people read them. Times are shown in the network's zone.

export const NONE = "–";
export const UNITS = { count: "vehicles", speed: "speed", occupancy: "% occupancy", travel_time: "seconds" };

const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const tenths = new Intl.NumberFormat("en-US", { minimumFractionDigits: 1, maximumFractionDigits: 1 });
let clocks;

export function setZone(timeZone) {
  const format = (options) => new Intl.DateTimeFormat("en-US", { timeZone, hourCycle: "h23", ...options });
  const time = { hour: "2-digit", minute: "2-digit" };
  const day = { month: "short", day: "numeric" };
  clocks = { time: format(time), day: format(day), both: format({ ...day, ...time }), date: format({ ...day, year: "numeric" }) };
}

export const seconds = (text) => Date.parse(text) / 1000;
export const when = (time, style = "both") => (time == null ? NONE : clocks[style].format(time * 1000));
export const count = (value) => whole.format(value);
export const amount = (value) => (value == null ? NONE : (value < 9.95 ? tenths : whole).format(value));
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");
}

export function duration(span) {
  if (span < 60) return `${Math.round(span)} s`;
  if (span < 7200 && span !== 3600) return `${Math.round(span / 60)} min`;
  if (span < 172800) return `${Math.round(span / 900) / 4} h`;
  return `${Math.round(span / 86400)} days`;
}

export const ago = (time, now) => (time == null ? "never" : now - time < 60 ? "just now" : `${duration(now - time)} ago`);
