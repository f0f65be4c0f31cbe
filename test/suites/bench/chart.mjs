// A panel for each runtime and a bar for each workload, from "as fast as libolm", on a logarithmic scale.
import { rows } from "./rows.mjs";

const [LABELS, PANEL, GAP, TOP, LINE] = [205, 180, 12, 84, 26];
const [FASTER, SLOWER] = ["#1f6fb2", "#c8551b"];
const [LEAST, MOST] = [1 / 64, 16];

const text = (x, y, content, attributes = "") => `<text x="${x.toFixed(1)}" y="${y}" ${attributes}>${content}</text>`;
const labels = Object.values(rows).map(({ label }) => label);
const bottom = TOP + labels.length * LINE;

function panel({ title, ratios }, index) {
  const left = LABELS + index * (PANEL + GAP);
  const clamp = (ratio) => Math.min(MOST, Math.max(LEAST, ratio));
  const x = (ratio) => left + (PANEL * Math.log(clamp(ratio) / LEAST)) / Math.log(MOST / LEAST);
  const rule = (ratio, colour) => `<path d="M${x(ratio).toFixed(1)} ${TOP}V${bottom}" stroke="${colour}"/>`;
  const bar = (ratio, row) => {
    const [y, slower] = [TOP + row * LINE, ratio > 1];
    const figure = ratio.toFixed(ratio < 0.1 ? 3 : 2);
    return [
      `<path d="M${x(1).toFixed(1)} ${y + LINE / 2}H${x(ratio).toFixed(1)}" stroke="${slower ? SLOWER : FASTER}" stroke-width="16"/>`,
      slower ? text(x(1) - 5, y + 17, figure, 'text-anchor="end"') : text(x(1) + 5, y + 17, figure),
    ];
  };
  return [
    text(left + PANEL / 2, TOP - 10, title, 'text-anchor="middle" font-weight="bold" font-size="11"'),
    `<rect x="${left}" y="${TOP}" width="${PANEL}" height="${bottom - TOP}" fill="#f3f4f6"/>`,
    ...[0.1, 10].map((ratio) => rule(ratio, "#d5d8dd")),
    ...[0.1, 1, 10].map((ratio) => text(x(ratio), bottom + 16, ratio, 'text-anchor="middle" fill="#555"')),
    ...ratios.flatMap(bar),
    rule(1, "#222"),
  ];
}

/** `series`: for each runtime its title and, in the order of `rows`, the main API's time over libolm's. */
export function drawChart(series) {
  const [width, height] = [LABELS + series.length * (PANEL + GAP), bottom + 28];
  const title = "Time taken by olm-ts, as a multiple of libolm's";
  const key = `<tspan fill="${FASTER}">Left of 1: olm-ts is faster.</tspan> <tspan fill="${SLOWER}">Right of 1: slower.</tspan>`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#222" role="img">`,
    `<title>${title}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    text(12, 26, title, 'font-size="16" font-weight="bold"'),
    text(12, 46, `${key} Logarithmic scale. On Hermes, libolm is its build without WebAssembly.`),
    ...labels.map((label, row) => text(LABELS - 10, TOP + row * LINE + 17, label, 'text-anchor="end"')),
    ...series.flatMap(panel),
    "</svg>\n",
  ].join("\n");
}
