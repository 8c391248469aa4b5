// The models that were published, how they score, and how far each has rolled out.

import { html } from "../dom.js";
import { NONE, ago, count, duration, scaled, sentence, unit, when } from "../format.js";
import { badge, card, command, quiet, table } from "../parts.js";

const TONES = { "in service": "good", published: "good", "on trial": "warn", "held back": "warn", halted: "bad", failed: "bad", "rolled back": "bad" };

export const title = () => "Models";
export const needs = () => ({ models: "api/models" });

export function render({ network, overview, models }, state) {
  return [
    card("Last refit", overview.refitting && badge("warn", "refitting now"), lastRefit(overview)),
    card("Versions", null, models.length ? [
      table(columns(network.measure), models, state, "stacked"),
      quiet(`Scores are mean absolute errors in ${unit(network.measure)}, with the gain over persistence. The one before release is on readings that the fit had not seen.`),
    ] : html("p", { class: "steps" }, "No model yet. The center fits one when it has two days of readings. To give it history:",
      command("edgefc center import counts.csv --config center.toml"))),
  ];
}

function lastRefit({ last_refit: refit, now }) {
  if (!refit) return quiet("None has finished yet.");
  return [
    html("p", null, badge(TONES[refit.outcome] ?? "", refit.outcome), ` ${refit.text}.`),
    quiet(`It began ${ago(refit.started_at, now)} and took ${duration(refit.took_s)}.`),
  ];
}

const columns = (measure) => [
  { title: "Version", kind: "name", cell: ({ model }) => [html("b", null, `${model.name} v${model.version}`), model.note && html("p", { class: "problem" }, sentence(model.note))] },
  { title: "State", cell: ({ model }) => badge(TONES[model.state] ?? "", model.state) },
  { title: "Rollout", cell: rollout },
  { title: "Before release", kind: "number", cell: ({ model }) => score(model, measure) },
  { title: "Live", kind: "number", cell: ({ live }) => score(live ?? {}, measure) },
  { title: "Published", cell: ({ model }) => `${when(model.published_at)}, ${model.cause}` },
  { title: "Trained until", cell: ({ model }) => when(model.trained_until) },
];

function rollout({ offered, running, refused }) {
  if (!offered) return NONE;
  const text = `${count(running)} of ${count(offered)}${refused ? `, ${count(refused)} refused` : ""}`;
  return [html("progress", { max: offered, value: running, "aria-label": "Devices that run it" }), ` ${text}`];
}

function score({ mae, last_value_mae: baseline }, measure) {
  if (mae == null) return NONE;
  const gain = Math.round(100 * (1 - mae / baseline));
  return [scaled(mae, measure).toFixed(2), baseline > 0 && html("span", { class: "quiet" }, ` ${Math.abs(gain)}% ${gain < 0 ? "worse" : "better"}`)];
}
