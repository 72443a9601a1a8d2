// A pair of axes on a canvas.

import { html } from "./elements.js";

export const INK = "#1c2430";
const MUTED = "#5d6878";
const RULE = "#dfe3e8";

function roundTicks([low, high], count, least = 0) {
  const rough = Math.max((high - low) / count, least);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, n) => Number(((first + n) * step).toPrecision(9)));
}

export class Plot {
  constructor(section) {
    const canvas = section.querySelector("canvas");
    this.section = section;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [this.width * devicePixelRatio, this.height * devicePixelRatio];
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = "11px system-ui, sans-serif";
    this.pen.textBaseline = "middle";
    this.legend([]);
  }

  // `across` and `up` are [low, high]. `equal` gives both one scale, and `whole` keeps ticks to integers.
  axes(across, up, { labels, equal = false, whole = false, spare = 10, format = String }) {
    let [width, height] = [this.width - 52 - spare, this.height - 44];
    const [wide, tall] = [across[1] - across[0], up[1] - up[0]];
    if (equal) {
      const scale = Math.min(width / wide, height / tall);
      [width, height] = [wide * scale, tall * scale];
    }
    const [left, top] = [52 + (this.width - 52 - spare - width) / 2, 8 + (this.height - 44 - height) / 2];
    this.box = { left, top, width, height };
    this.x = (value) => left + ((value - across[0]) / wide) * width;
    this.y = (value) => top + ((up[1] - value) / tall) * height;

    for (const tick of roundTicks(across, Math.max(1, width / 45), whole ? 1 : 0)) {
      this.line([[this.x(tick), top], [this.x(tick), top + height]], RULE);
      this.text(String(tick), this.x(tick), top + height + 11);
    }
    for (const tick of roundTicks(up, Math.max(1, height / 35), whole ? 1 : 0)) {
      this.line([[left, this.y(tick)], [left + width, this.y(tick)]], RULE);
      this.text(format(tick), left - 5, this.y(tick), "right");
    }
    this.pen.strokeStyle = RULE;
    this.pen.strokeRect(left, top, width, height);
    this.text(labels[0], left + width / 2, top + height + 27);
    this.pen.save();
    this.pen.translate(left - 45, top + height / 2);
    this.pen.rotate(-Math.PI / 2);
    this.text(labels[1], 0, 0);
    this.pen.restore();
  }

  text(words, x, y, align = "center", colour = MUTED) {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align });
    this.pen.fillText(words, x, y);
  }

  remark(words, colour = MUTED) {
    const { left, top, width, height } = this.box ?? { left: 0, top: 0, width: this.width, height: this.height };
    this.text(words, left + width / 2, top + 0.4 * height, "center", colour);
  }

  line(points, colour, lineWidth = 1) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth, lineJoin: "round" });
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
    this.pen.stroke();
  }

  dot(x, y, radius, colour, hollow = false) {
    Object.assign(this.pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 2 });
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
    if (hollow) this.pen.stroke();
    else this.pen.fill();
  }

  // Corners fall on whole device pixels, or seams would show between cells.
  cell(left, top, right, bottom, colour) {
    const snap = (value) => Math.round(value * devicePixelRatio) / devicePixelRatio;
    this.pen.fillStyle = colour;
    this.pen.fillRect(snap(left), snap(top), snap(right) - snap(left), snap(bottom) - snap(top));
  }

  legend(entries) {
    const items = entries.map(([colour, words]) => {
      const swatch = html("i", "");
      swatch.style.background = colour;
      return html("span", "", swatch, words);
    });
    this.section.querySelector(".legend").replaceChildren(...items);
  }
}
