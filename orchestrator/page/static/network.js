// The graph, and the table that names its numbered nodes.

import { formatBytes, html, svg } from "./elements.js";

const MOST_NAMED = 12;
const MOST_LABELLED_LINKS = 8;

export function drawNetwork(section, nodes, links) {
  const crowded = nodes.length > MOST_NAMED;
  const numbered = nodes.map((node, index) => ({ ...node, number: String(index + 1) }));
  const tally = (health) => [nodes.filter((node) => node.health === health).length, health];
  const counts = ["up", "lost", "idle"].map(tally);
  section.classList.toggle("crowded", crowded);
  section.querySelector("small").textContent = counts.filter(([n]) => n).map((count) => count.join(" ")).join(", ");
  drawGraph(section.querySelector("svg"), numbered, links, crowded);

  // In a long table, lost nodes come first so that they are in view.
  const rows = crowded ? [...numbered].sort((a, b) => (b.health === "lost") - (a.health === "lost")) : numbered;
  section.querySelector("tbody").replaceChildren(
    ...rows.map(({ number, name, role, health, bytes_sent }) =>
      html("tr", health, ...[number, name, role, health, formatBytes(bytes_sent)].map((cell) => html("td", "", cell))),
    ),
  );
}

// Fusion stands in the middle, and the rest round it.
function place(nodes, width, height, crowded) {
  const ring = nodes.filter((node) => node.role !== "fusion");
  const up = height / 2 - (crowded ? 10 : 32);
  const across = Math.min(width / 2 - (crowded ? 10 : 48), crowded ? up : 2.2 * up);
  const middle = { x: width / 2, y: height / 2, above: false };
  const places = new Map(nodes.map((node) => [node, middle]));
  if (nodes.length > 1) {
    ring.forEach((node, index) => {
      const angle = (2 * Math.PI * index) / ring.length - (ring.length < 3 ? Math.PI : Math.PI / 2);
      const [x, y] = [middle.x + across * Math.cos(angle), middle.y + up * Math.sin(angle)];
      places.set(node, { x, y, above: y < middle.y - 1 });
    });
  }
  return { places, radius: Math.max(2, Math.min(crowded ? 9 : 12, (2.9 * Math.min(across, up)) / ring.length)) };
}

function drawGraph(graph, nodes, links, crowded) {
  const { width, height } = graph.getBoundingClientRect();
  const { places, radius } = place(nodes, width, height, crowded);
  const named = new Map(nodes.map((node) => [node.name, places.get(node)]));
  const [lines, labels] = [[], []];
  for (const link of links) {
    const [a, b] = [named.get(link.a), named.get(link.b)];
    if (!a || !b) continue;
    const bytes = formatBytes(link.bytes);
    const ends = { x1: a.x, y1: a.y, x2: b.x, y2: b.y };
    const title = svg("title", {}, `${link.a} – ${link.b}: ${bytes}`);
    lines.push(svg("line", { ...ends, class: link.up ? "up" : "lost" }, title));
    if (links.length <= MOST_LABELLED_LINKS) {
      labels.push(svg("text", { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, class: "bytes" }, bytes));
    }
  }
  const marks = nodes.map((node) => {
    const { x, y, above } = places.get(node);
    const letters = [...node.name];
    const name = letters.length > 14 ? `${letters.slice(0, 13).join("")}…` : node.name;
    const mark = svg("g", { class: node.health }, svg("circle", { cx: x, cy: y, r: radius }));
    mark.append(svg("title", {}, `${node.name}: ${node.health}, ${formatBytes(node.bytes_sent)} sent`));
    if (radius >= 6) mark.append(svg("text", { x, y, class: "number" }, node.number));
    if (!crowded) mark.append(svg("text", { x, y: y + (above ? -22 : 22), class: "name" }, name));
    return mark;
  });
  graph.classList.toggle("dense", links.length > 100);
  graph.replaceChildren(...lines, ...labels, ...marks);
}
