// The image, motion, the constellation and convergence. Each takes its section, and its data once there is a frame.

import { INK, Plot } from "./plot.js";

const COLOURS = ["#2563c9", "#d9730d", "#12876f", "#9a4fc4", "#c93756", "#6b7a1a"];
const TARGET = "#19d3c5";
const TRAILS = [TARGET, "#a6f750", "#7cb8ff", "#d9d9d9", "#ffe14d"];
// Six samples of the magma colour map, which image.png uses.
const MAGMA = [[0, 0, 4], [59, 15, 112], [140, 41, 129], [222, 73, 104], [254, 159, 109], [252, 253, 191]];
const WAITING = "Waiting for the first frame";

const colour = (index) => COLOURS[index % COLOURS.length];
const range = (values) => [Math.min(...values), Math.max(...values)];

function shade(fraction) {
  const position = Math.min(Math.max(fraction, 0), 0.9999) * (MAGMA.length - 1);
  const [low, high] = MAGMA.slice(Math.floor(position));
  return `rgb(${low.map((value, channel) => Math.round(value + (high[channel] - value) * (position % 1)))})`;
}

export function drawImage(section, image) {
  const plot = new Plot(section);
  if (!image) return plot.remark(WAITING);
  const { kind, across, up, db, floor, targets } = image;
  const labels = image.axes.map((axis) => `${axis} (m)`);
  const level = (index) => shade(1 - db[index] / floor);
  if (kind === "plane") {
    plot.axes(range(across), range(up), { labels, equal: true, spare: 48 });
    const [xs, ys, columns] = [across.map(plot.x), up.map(plot.y), across.length - 1];
    db.forEach((_, index) => {
      const [row, column] = [Math.floor(index / columns), index % columns];
      plot.cell(xs[column], ys[row + 1], xs[column + 1], ys[row], level(index));
    });
  } else if (kind === "points") {
    const spans = [range(across), range(up)];
    const half = 0.56 * (Math.max(...spans.map(([low, high]) => high - low)) || 1);
    const square = spans.map(([low, high]) => [(low + high) / 2 - half, (low + high) / 2 + half]);
    plot.axes(...square, { labels, equal: true, spare: 48 });
    const { left, top, width, height } = plot.box;
    const radius = Math.min(6, Math.max(2, 110 / Math.sqrt(db.length)));
    plot.cell(left, top, left + width, top + height, "#8d95a3");
    db.forEach((_, index) => plot.dot(plot.x(across[index]), plot.y(up[index]), radius, level(index)));
  } else {
    const [low, high] = range(across);
    const margin = 0.02 * (high - low) || 0.5;
    plot.axes([low - margin, high + margin], [floor, 1], { labels: [labels[0], "dB"] });
    curve(plot, across.map((position, index) => [plot.x(position), plot.y(db[index])]), colour(0));
  }
  if (kind !== "profile") colourBar(plot, floor);
  const height = (x) => db[Math.max(0, across.findIndex((position) => position >= x))];
  for (const [x, y] of targets) plot.dot(plot.x(x), plot.y(y ?? height(x)), 8, TARGET, true);
  if (targets.length) plot.legend([[TARGET, `${targets.length} target${targets.length > 1 ? "s" : ""} found`]]);
  if (image.trails) drawTrails(plot, image.trails);
  section.querySelector("small").textContent = `${image.trails ? "with trails" : "standardised"}, dB from the peak`;
  if (image.empty) plot.remark("No signal", kind === "profile" ? INK : "white");
}

function drawTrails(plot, trails) {
  const tint = (id) => TRAILS[id % TRAILS.length];
  for (const { id, points } of trails) {
    const pixels = points.map(([x, y]) => [plot.x(x), plot.y(y)]);
    plot.line(pixels, INK, 4.5);
    plot.line(pixels, tint(id), 2.5);
    plot.dot(...pixels.at(-1), 6.5, INK);
    plot.dot(...pixels.at(-1), 5, tint(id));
  }
  plot.legend(trails.length ? trails.map(({ id, name }) => [tint(id), name]) : [["transparent", "Nobody is tracked"]]);
}

function colourBar(plot, floor) {
  const [left, top, height, steps] = [plot.box.left + plot.box.width + 10, 8, plot.height - 44, 64];
  for (let step = 0; step < steps; step++) {
    const [from, to] = [step / steps, (step + 1) / steps];
    plot.cell(left, top + from * height, left + 10, top + to * height, shade(1 - from));
  }
  for (let db = 0; db >= floor; db -= 5) plot.text(String(db), left + 14, top + (db / floor) * height, "left");
}

export function drawMotion(section, motion) {
  const plot = new Plot(section);
  if (!motion) return plot.remark(WAITING);
  const { span, threshold, times, names, levels } = motion;
  const [low, high] = range([0, threshold + 10, ...levels.flat().filter((level) => level !== null)]);
  plot.axes([-span, 0], [low, high + 1], { labels: ["Seconds from the newest frame", "dB over the noise"] });
  plot.line([-span, 0].map((time) => [plot.x(time), plot.y(threshold)]), INK);
  levels.forEach((series, index) => {
    const point = (level, n) => (level === null ? [] : [[plot.x(times[n]), plot.y(level)]]);
    curve(plot, series.flatMap(point), colour(index));
  });
  plot.legend([...names.map((name, index) => [colour(index), name]), [INK, "threshold"]]);
}

export function drawConstellation(section, symbols) {
  const plot = new Plot(section);
  if (!symbols) return plot.remark(WAITING);
  const reach = 1.8; // fixed, so that the cloud does not jump from frame to frame
  const inside = (value) => Math.min(reach, Math.max(-reach, value));
  plot.axes([-reach, reach], [-reach, reach], { labels: ["In-phase", "Quadrature"], equal: true });
  symbols.antennas.forEach(({ soft }, antenna) => {
    for (const [x, y] of soft) plot.dot(plot.x(inside(x)), plot.y(inside(y)), 1.7, `${colour(antenna)}99`);
  });
  const arm = symbols.ideal.length > 16 ? 3 : 5;
  for (const [x, y] of symbols.ideal.map(([real, imaginary]) => [plot.x(real), plot.y(imaginary)])) {
    plot.line([[x - arm, y], [x + arm, y]], INK, 1.5);
    plot.line([[x, y - arm], [x, y + arm]], INK, 1.5);
  }
  if (!symbols.decoded) return plot.remark("This frame was not decoded", INK);
  const percent = (evm) => (evm === null ? "" : `: ${(100 * evm).toFixed(1)}%`);
  plot.legend(symbols.antennas.map(({ evm }, antenna) => [colour(antenna), `${antenna + 1}${percent(evm)}`]));
}

export function drawConvergence(section, residuals) {
  const plot = new Plot(section);
  if (!residuals) return plot.remark(WAITING);
  const { rounds, names, values } = residuals;
  const powers = values.flat().filter((value) => value > 0).map(Math.log10);
  const [low, high] = powers.length ? range(powers) : [-1, 0];
  const bottom = Math.floor(low) - (values.flat().includes(0) ? 1 : 0); // zeros lie on the lower edge
  const up = [bottom, Math.max(Math.ceil(high), bottom + 1)];
  plot.axes([0.5, rounds.at(-1) + 0.5], up, { labels: ["Round", "Residual"], whole: true, format: (n) => `1e${n}` });
  values.forEach((series, index) => {
    const point = (value, n) => [plot.x(rounds[n]), plot.y(value > 0 ? Math.log10(value) : bottom)];
    curve(plot, series.flatMap((value, n) => (value === null ? [] : [point(value, n)])), colour(index));
  });
  plot.legend(names.map((name, index) => [colour(index), name.replaceAll("_", " ")]));
}

function curve(plot, points, stroke) {
  plot.line(points, stroke, 1.8);
  if (points.length < 12) for (const [x, y] of points) plot.dot(x, y, 3, stroke);
}
