// Polls the run's state, and shows it.

import { drawConstellation, drawConvergence, drawImage, drawMotion } from "./charts.js";
import { formatBytes, html } from "./elements.js";
import { drawNetwork } from "./network.js";

const POLL_MS = 500;
const PATIENCE_MS = 3000;
const $ = (id) => document.getElementById(id);

let state = null;
let answeredAt = null;

function formatTotal(label, value) {
  if (typeof value !== "number") return String(value ?? "–");
  if (/bytes/i.test(label)) return formatBytes(value);
  const whole = Number.isInteger(value) || Math.abs(value) >= 100;
  return value.toLocaleString("en", whole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

function tile([label, value]) {
  return html("div", "", html("dt", "", label.replaceAll("_", " ")), html("dd", "", formatTotal(label, value)));
}

function show() {
  if (!state) return;
  const { frame, expects } = state;
  const age = state.age >= 3 ? `, solved ${Math.round(state.age)} s ago` : "";
  $("frame").textContent = frame ? `Frame ${frame.number}${age}` : "Waiting for the first frame";
  $("totals").replaceChildren(...state.totals.map(tile));
  $("warnings").replaceChildren(...state.warnings.map((warning) => html("li", "", warning)));

  const charts = [
    [$("image"), frame ? frame.image : expects.image, drawImage, frame?.image],
    [$("motion"), frame ? frame.motion : expects.motion, drawMotion, frame?.motion],
    [$("constellation"), frame ? frame.symbols : expects.symbols, drawConstellation, frame?.symbols],
    [$("convergence"), frame ? frame.residuals : true, drawConvergence, frame?.residuals],
  ];
  // Which charts are shown sets their width, so that is settled before any is drawn.
  for (const [section, wanted] of charts) section.hidden = !wanted;
  for (const [section, wanted, draw, data] of charts) if (wanted) draw(section, data);
  drawNetwork($("network"), state.nodes, state.links);
}

function showAnswering(answering) {
  const name = answering ? "live" : "stopped";
  if (document.body.dataset.state === name) return;
  document.body.dataset.state = name;
  $("status").textContent = answering ? "Live" : "Not answering";
  document.title = answering ? "dsisd live" : "dsisd: not answering";
  const since = answeredAt ? ` This is its last state, from ${answeredAt.toLocaleTimeString()}.` : "";
  $("stopped").textContent = `The run has stopped answering.${since} Still trying.`;
  $("stopped").hidden = answering;
}

async function poll() {
  let answering = true;
  try {
    const reply = await fetch("state.json", { signal: AbortSignal.timeout(PATIENCE_MS) });
    state = await reply.json();
    answeredAt = new Date();
  } catch {
    answering = false;
  }
  setTimeout(poll, POLL_MS);
  if (answering) show();
  showAnswering(answering);
}

addEventListener("resize", show);
poll();
