// Chooses the view from the address, and keeps it current.

import { html, listen, paint, update } from "./dom.js";
import { choices, duration, setNetwork, when } from "./format.js";
import { address, badge, buttons, card } from "./parts.js";
import * as accuracy from "./views/accuracy.js";
import * as corridors from "./views/corridors.js";
import * as device from "./views/device.js";
import * as devices from "./views/devices.js";
import * as events from "./views/events.js";
import * as models from "./views/models.js";
import * as network from "./views/network.js";
import * as station from "./views/station.js";

// A view has `title(state)`, `needs(state, data)` for the routes that it reads, and `render`.
const VIEWS = new Map(Object.entries({ network, corridors, station, events, accuracy, devices, device, models }));
const TABS = ["network", "corridors", "events", "accuracy", "devices", "models"];
const POLL_MS = 2000;
const REST = 10; // times as long as a refresh took, so that a large network does not keep the browser busy
const TIMEOUT_MS = 20000;
const [bar, main] = ["bar", "view"].map((id) => document.getElementById(id));

let name, state, facts, data, failure, heardAt, asked, timer;

async function get(route) {
  // Without the user name and password that an address may carry, which fetch refuses.
  const response = await fetch(new URL(route, location.origin + location.pathname), { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { explained: true, status: response.status });
  return body;
}

// An address may come cut short or edited. A view that trips on it must say so, and not freeze.
function inView(work) {
  try {
    return work(VIEWS.get(name));
  } catch (cause) {
    console.warn(cause);
    throw Object.assign(new Error("Part of this address is not understood. It may have been cut short."), { explained: true });
  }
}

const wanted = (known = data ?? {}) => JSON.stringify({ overview: "api/overview", ...inView((view) => view.needs(state, known)) });

async function refresh() {
  clearTimeout(timer);
  const request = (asked = { at: performance.now() });
  try {
    request.routes = wanted();
    facts ??= await get("api/network");
    setNetwork(facts);
    const found = { network: facts };
    const answers = new Map();
    // One answer may decide what else a view needs, as the corridors do for the heat map.
    for (let routes = null; routes !== request.routes; request.routes = wanted(found)) {
      routes = request.routes;
      for (const route of Object.values(JSON.parse(routes))) answers.has(route) || answers.set(route, get(route));
      await Promise.all(Object.entries(JSON.parse(routes)).map(async ([key, route]) => (found[key] = await answers.get(route))));
      if (request !== asked) return;
    }
    [data, failure, heardAt] = [found, null, Date.now() / 1000];
  } catch (error) {
    if (request !== asked) return;
    failure = error;
    if (!error.explained) facts = null;
  }
  draw();
  timer = setTimeout(() => document.hidden || refresh(), Math.max(POLL_MS, failure ? 0 : REST * (performance.now() - request.at)));
}

function drawBar() {
  const known = facts ?? data?.network;
  const rates = known?.measure === "count" && known.interval_s !== 3600 && [[false, `veh/${duration(known.interval_s)}`], [true, "veh/h"]];
  const choose = (hourly) => {
    choices.hourly = hourly;
    storage()?.setItem("hourly", hourly);
  };
  update(bar, [
    html("span", { class: "brand" }, html("img", { src: "static/icon.svg", alt: "" }), html("b", null, "edgefc"), html("span", { class: "quiet" }, known?.network)),
    html("nav", null, TABS.map((tab) => html("a", { href: `#${tab}`, "aria-current": tab === name && "page" }, VIEWS.get(tab).title()))),
    rates ? buttons("Unit", rates, choices.hourly, choose) : html("div"),
    html("span", { role: "status" }, status()),
  ]);
}

function status() {
  if (failure && !failure.explained) return badge("bad", heardAt ? `no answer since ${when(heardAt, "time")}` : "no answer");
  if (failure?.status >= 500) return badge("bad", "not current");
  return data && (data.overview.collecting ? badge("good", "live") : badge("bad", "not collecting"));
}

function draw() {
  const width = main.querySelector(".card > .card-top")?.clientWidth;
  let shown;
  try {
    shown = data && inView((view) => view.render(data, state, width || 900));
  } catch (error) {
    [data, failure] = [null, error];
  }
  document.title = [VIEWS.get(name).title(state, data), data?.network.network, "edgefc"].filter(Boolean).join(" · ");
  drawBar();
  main.classList.toggle("unanswered", Boolean(failure && !failure.explained));
  const refusal = html("div", { class: "refusal", role: "alert", hidden: !failure?.explained },
    failure?.explained && card("This cannot be shown", html("a", { href: freshStart() }, "Start over"), html("p", null, failure.message)));
  update(main, [refusal, data && [shown, html("p", { class: "quiet foot" }, `Times are in ${data.network.timezone}.`)]]);
  paint(main);
  if (data && !width && main.querySelector(".card > .card-top")?.clientWidth) draw();
}

// The same view with nothing chosen, unless that is what failed.
function freshStart() {
  const plain = address(`#${name}`, { id: state.id });
  return plain === address(`#${name}`, state) || failure.status === 404 ? "#network" : plain;
}

// The address holds all of a view's state, so any view can be shared. `id` is always a list.
function navigate() {
  const [place, query] = location.hash.slice(1).split("?");
  const given = new URLSearchParams(query);
  name = VIEWS.has(place) ? place : "network";
  state = { ...Object.fromEntries(given), id: given.getAll("id") };
  data = null;
  main.replaceChildren();
  refresh();
}

function changed() {
  history.replaceState(null, "", address(`#${name}`, state));
  if (!failure && wanted() === asked.routes) draw();
  else refresh();
}

// A browser that blocks cookies, or a frame in a dashboard, refuses even a look at it.
function storage() {
  try {
    return localStorage;
  } catch {
    return null;
  }
}

choices.hourly = storage()?.getItem("hourly") === "true";
listen(["click", "input", "change", "zoom"], changed);
addEventListener("hashchange", () => {
  navigate();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
navigate();
