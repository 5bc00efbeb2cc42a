/** Draws a table as an SVG chart of grouped horizontal bars. */
import { formatCell, type Chart, type Table } from "./report.js";

const WIDTH = 760;
const MARGIN = 16;
const HEADER = 66;
const BAR = 14;
const GROUP_GAP = 12;
const VALUE_WIDTH = 48;
/** Of 12-pixel sans-serif text, on the wide side. */
const CHARACTER_WIDTH = 6.8;
/** Ours stands out, and the others can be told apart without seeing hue. */
const COLOURS = ["#2457d6", "#a9b2c0", "#e0902f", "#55606f", "#58b59a"];

const escape = (text: string): string =>
  text.replaceAll("`", "").replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
const text = (x: number, y: number, content: string, attributes = ""): string =>
  `<text x="${Math.round(x)}" y="${Math.round(y)}"${attributes && ` ${attributes}`}>${escape(content)}</text>`;
const rectangle = (x: number, y: number, width: number, height: number, fill: string): string =>
  `<rect x="${Math.round(x)}" y="${y}" width="${width.toFixed(1)}" height="${height}" rx="2" fill="${fill}"/>`;

function legend({ series }: Chart): string[] {
  let x = MARGIN;
  return series.flatMap((name, i) => {
    const entry = [rectangle(x, 39, 10, 10, COLOURS[i % COLOURS.length]), text(x + 15, 48, name)];
    x += 32 + name.length * CHARACTER_WIDTH;
    return entry;
  });
}

export function drawChart({ columns, rows }: Table, chart: Chart): string {
  const groups = rows.map((row) => ({
    label: formatCell(row[0]),
    values: chart.series
      .map((name) => row[columns.indexOf(name)])
      .map((cell) => (typeof cell === "number" ? cell : undefined)),
  }));
  const largest = (values: readonly (number | undefined)[]) => Math.max(...values.map((value) => value ?? 0)) || 1;
  const overall = largest(groups.flatMap(({ values }) => values));
  const left = MARGIN + 10 + Math.max(...groups.map(({ label }) => label.length)) * CHARACTER_WIDTH;
  const room = WIDTH - left - VALUE_WIDTH - MARGIN;
  const groupHeight = chart.series.length * BAR + GROUP_GAP;
  const height = HEADER + groups.length * groupHeight + 4;

  const bars = groups.flatMap(({ label, values }, group) => {
    const top = HEADER + group * groupHeight;
    const scale = room / (chart.scaleEachRow ? largest(values) : overall);
    return [
      text(left - 10, top + (chart.series.length * BAR) / 2 + 3, label, 'text-anchor="end"'),
      ...values.flatMap((value, i) =>
        value === undefined
          ? []
          : [
              rectangle(left, top + i * BAR, value * scale, BAR - 2, COLOURS[i % COLOURS.length]),
              text(left + value * scale + 5, top + i * BAR + 10, formatCell(value), 'font-size="11"'),
            ],
      ),
    ];
  });
  const reading = `${chart.unit}; ${chart.better} is better${chart.scaleEachRow ? "; each group has its own scale" : ""}`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="system-ui, sans-serif" font-size="12" fill="#1c2330">`,
    `<title>${escape(chart.title)}</title>`,
    rectangle(0, 0, WIDTH, height, "#fff"),
    text(MARGIN, 26, chart.title, 'font-size="15" font-weight="600"'),
    text(WIDTH - MARGIN, 48, reading, 'text-anchor="end" fill="#667085"'),
    ...legend(chart),
    ...bars,
    "</svg>\n",
  ].join("\n");
}
