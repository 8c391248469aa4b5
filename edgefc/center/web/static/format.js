// Numbers and times as people read them. Times are shown in the network's zone.

export const NONE = "–";

const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const tenths = new Intl.NumberFormat("en-US", { minimumFractionDigits: 1, maximumFractionDigits: 1 });
let clocks, network;

export const choices = { hourly: false }; // the reader's own, which every view follows

export function setNetwork(facts) {
  if (facts === network) return;
  network = facts;
  const timeZone = facts.timezone;
  const format = (options) => new Intl.DateTimeFormat("en-US", { timeZone, hourCycle: "h23", ...options });
  const time = { hour: "2-digit", minute: "2-digit" };
  const day = { month: "short", day: "numeric" };
  clocks = { time: format(time), day: format(day), both: format({ ...day, ...time }), date: format({ ...day, year: "numeric" }),
    offset: format({ timeZoneName: "longOffset" }) };
}

export const seconds = (text) => Date.parse(text) / 1000;
export const when = (time, style = "both") => (time == null ? NONE : clocks[style].format(time * 1000));
export const count = (value) => whole.format(value);
export const amount = (value) => (value == null ? NONE : (Math.abs(value) < 9.95 && !Number.isInteger(value) ? tenths : whole).format(value));
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export const percent = (share) => (share == null ? NONE : `${Math.round(100 * share)}%`);

export function unit(measure) {
  if (measure === "count") return choices.hourly ? "veh/h" : `veh/${duration(network.interval_s)}`;
  return { speed: network.speed_unit ?? "speed as read", occupancy: "% occupied", travel_time: "s" }[measure];
}

// A reading in the unit above.
export const scaled = (value, measure) =>
  value != null && measure === "count" && choices.hourly ? (value * 3600) / network.interval_s : value;
export const reading = (value, measure) => amount(scaled(value, measure));
export const withUnit = (value, measure) => (value == null ? NONE : `${reading(value, measure)} ${unit(measure)}`);

// The time of day, with the date unless it is that of `now`.
export const clock = (time, now) => when(time, time != null && when(time, "date") === when(now, "date") ? "time" : "both");

const offset = (time) => clocks.offset.format(time * 1000).split("GMT")[1] || "+00:00";
const offsetSeconds = (time) => -seconds(`1970-01-01T00:00${offset(time)}`);

// As in 2024-05-10T12:00-07:00, which reads as local time and is never ambiguous.
export const stamp = (time) => new Date((time + offsetSeconds(time)) * 1000).toISOString().slice(0, 16) + offset(time);

export function midnight(day) {
  const guess = seconds(day) - offsetSeconds(seconds(day));
  return seconds(day) - offsetSeconds(guess);
}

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
