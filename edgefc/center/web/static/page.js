// Chooses the view from the address, and keeps it current.

import * as devices from "./devices.js";
import { html, listen, update } from "./dom.js";
import { setZone, when } from "./format.js";
import * as models from "./models.js";
import * as network from "./network.js";
import { badge, card } from "./parts.js";
import * as station from "./station.js";

const VIEWS = new Map(Object.entries({ network, station, devices, models }));
const TABS = ["network", "devices", "models"];
const POLL_MS = 2000;
const TIMEOUT_MS = 20000;
const [bar, main] = ["bar", "view"].map((id) => document.getElementById(id));

let name, state, facts, data, failure, heardAt, asked, timer;

async function get(route) {
  // Without the user name and password that an address may carry, which fetch refuses.
  const response = await fetch(new URL(route, location.origin + location.pathname), { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { explained: true });
  return body;
}

const wanted = () => JSON.stringify({ overview: "api/overview", ...VIEWS.get(name).needs(state) });

async function refresh() {
  clearTimeout(timer);
  const request = (asked = { routes: wanted() });
  try {
    facts ??= await get("api/network");
    const answers = await Promise.all(Object.entries(JSON.parse(request.routes)).map(async ([key, route]) => [key, await get(route)]));
    if (request !== asked) return;
    setZone(facts.timezone);
    [data, failure, heardAt] = [{ network: facts, ...Object.fromEntries(answers) }, null, Date.now() / 1000];
  } catch (error) {
    if (request !== asked) return;
    [failure, facts] = [error, null];
  }
  timer = setTimeout(() => document.hidden || refresh(), POLL_MS);
  draw();
}

function draw() {
  const view = VIEWS.get(name);
  document.title = [view.title(state), data?.network.network, "edgefc"].filter(Boolean).join(" · ");
  update(bar, [
    html("span", { class: "brand" }, html("img", { src: "static/icon.svg", alt: "" }), html("b", null, "edgefc"), html("span", { class: "quiet" }, (facts ?? data?.network)?.network)),
    html("nav", null, TABS.map((tab) => html("a", { href: `#${tab}`, "aria-current": tab === name && "page" }, VIEWS.get(tab).title()))),
    html("span", { role: "status" }, !failure || failure.explained ? badge("good", "live") : badge("bad", heardAt ? `no answer since ${when(heardAt, "time")}` : "no answer")),
  ]);
  main.classList.toggle("stale", Boolean(failure && !failure.explained));
  if (failure?.explained) update(main, [card("This cannot be shown", null, html("p", null, failure.message))]);
  else if (data) {
    const width = main.querySelector(".card-top")?.clientWidth;
    update(main, [view.render(data, state, width || 900), html("p", { class: "quiet foot" }, `Times are in ${data.network.timezone}.`)]);
    if (!width && main.querySelector(".card-top")?.clientWidth) draw();
  }
}

function navigate() {
  const [place, query] = location.hash.slice(1).split("?");
  name = VIEWS.has(place) ? place : "network";
  state = Object.fromEntries(new URLSearchParams(query));
  data = null;
  main.replaceChildren();
  refresh();
}

listen(["click", "input", "pointermove", "keydown"], () => (wanted() === asked.routes ? draw() : refresh()));
addEventListener("hashchange", () => {
  navigate();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("resize", draw);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
navigate();
