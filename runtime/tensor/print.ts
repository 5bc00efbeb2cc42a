/**
 * What `console.log` and `util.inspect` show of a tensor:
 *
 *     Tensor<f32> [2, 1000] on cpu:
 *       [[ 0.5 ,  1, 2, ..., 997, 998, 999],
 *        [-0.25, 10, 2, ..., 997, 998, 999]]
 */
import type { InspectOptions, Style } from "node:util";
import { formatElement, shortestDecimal } from "../../compiler/ir/log.js";
import { elementCount } from "../../compiler/ir/tile.js";
import { isForMessage } from "../../core/describe.js";
import { isBigInteger, isFloat, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { messageOf } from "../checks.js";
import { launches } from "../launch/recording.js";
import type { StoredView } from "./packed.js";
import { readShown, shownCounts } from "./summary.js";

/** What `util.inspect` gives to a custom function. Another caller may leave anything out. */
export interface PrintOptions extends Pick<InspectOptions, "maxArrayLength" | "breakLength"> {
  readonly stylize?: (text: string, style: Style) => string;
}

/** The elements that are shown, and how they are laid out. */
interface Layout {
  readonly shape: readonly number[];
  /** How many items of each axis are shown. */
  readonly counts: readonly number[];
  /** In row-major order, and padded if the layout has lines. */
  readonly cells: readonly string[];
  /** The width at which a row wraps. It is undefined if everything goes on one line. */
  readonly lineWidth: number | undefined;
  readonly paint: (cell: string) => string;
}

const ELLIPSIS = "...";
const INDENT = "  ";
/** Outside this range a float has an exponent, so that one element does not widen its whole column. */
const POSITIONAL = { from: 1e-4, below: 1e9 };

function elementText(value: Scalar, dtype: DTypeName): string {
  if (typeof value === "number" && isFloat(dtype) && Number.isFinite(value) && value !== 0) {
    const decimal = shortestDecimal(dtype, value);
    if (Math.abs(decimal) < POSITIONAL.from || Math.abs(decimal) >= POSITIONAL.below) return decimal.toExponential();
  }
  return formatElement(dtype, value);
}

/** Pads the texts so that those of a column have one width, with their decimal points one below the other. */
function aligned(texts: readonly string[], columns: number): string[] {
  const wholeWidths = texts.map((text) => text.search(/\.|(?<=\d)e|$/));
  const before = new Array<number>(columns).fill(0);
  const after = new Array<number>(columns).fill(0);
  texts.forEach((text, i) => {
    before[i % columns] = Math.max(before[i % columns], wholeWidths[i]);
    after[i % columns] = Math.max(after[i % columns], text.length - wholeWidths[i]);
  });
  return texts.map((text, i) => {
    const column = i % columns;
    return (" ".repeat(before[column] - wholeWidths[i]) + text).padEnd(before[column] + after[column]);
  });
}

/** `margin` is the column at which the row's first cell stands. */
function rowText(cells: readonly string[], margin: number, { shape, lineWidth = Infinity, paint }: Layout): string {
  let text = "";
  let column = margin;
  cells.forEach((cell, i) => {
    // The last cell is followed by at most one bracket for each axis, and any other by a comma.
    const following = i === cells.length - 1 ? shape.length : 1;
    const wraps = i > 0 && column + ", ".length + cell.length + following > lineWidth;
    if (i > 0) text += wraps ? `,\n${" ".repeat(margin)}` : ", ";
    text += cell === ELLIPSIS ? cell : paint(cell);
    column = (wraps || i === 0 ? margin : column + ", ".length) + cell.length;
  });
  return text;
}

/** The items along `axis` in brackets, where `first` is the position of their first cell. */
function axisText(layout: Layout, axis = 0, first = 0): string {
  const { shape, counts, cells, lineWidth } = layout;
  if (shape.length === 0) return layout.paint(cells[0]);
  const innerAxes = shape.length - axis - 1;
  const step = elementCount(counts.slice(axis + 1));
  const items = Array.from({ length: counts[axis] }, (_, i) =>
    innerAxes === 0 ? cells[first + i] : axisText(layout, axis + 1, first + i * step),
  );
  if (counts[axis] < shape[axis]) items.splice(Math.ceil(counts[axis] / 2), 0, ELLIPSIS);
  const margin = INDENT.length + axis + 1;
  if (innerAxes === 0) return `[${rowText(items, margin, layout)}]`;
  const separator = lineWidth === undefined ? ", " : `,${innerAxes > 1 ? "\n\n" : "\n"}${" ".repeat(margin)}`;
  return `[${items.join(separator)}]`;
}

/** The layout with aligned columns, if each of its rows then fits on a line. */
function inColumns(layout: Layout, lineWidth: number): Layout | undefined {
  const { shape, counts } = layout;
  const columns = counts[counts.length - 1];
  const cells = aligned(layout.cells, columns);
  const row = [...cells.slice(0, columns), ...(columns < shape[shape.length - 1] ? [ELLIPSIS] : [])];
  const brackets = 2 * shape.length;
  return INDENT.length + brackets + row.join(", ").length <= lineWidth ? { ...layout, cells, lineWidth } : undefined;
}

/** The summary of a matrix reads better with one column less at each end than with every row wrapped. */
function withFewerColumns(layout: Layout): Layout {
  const { shape, counts, cells } = layout;
  const columns = counts[counts.length - 1];
  if (shape.length < 2 || columns === shape[shape.length - 1] || columns <= 2) return layout;
  const isKept = (_: string, i: number): boolean => ![columns / 2 - 1, columns / 2].includes(i % columns);
  return { ...layout, counts: counts.with(-1, columns - 2), cells: cells.filter(isKept) };
}

function inLines(layout: Layout, lineWidth: number): Layout {
  const unwrapped = inColumns(layout, lineWidth) ?? inColumns(withFewerColumns(layout), lineWidth);
  // Once rows wrap, any two cells may come to stand one below the other.
  return unwrapped ?? { ...layout, cells: aligned(layout.cells, 1), lineWidth };
}

function withElements(view: StoredView, heading: string, mostItems: number, options: PrintOptions): string {
  const { breakLength = 80, stylize = (text) => text } = options;
  const { shape, dtypeName } = view;
  if (shape.includes(0)) return `${heading}: []`;
  const counts = shownCounts(shape, mostItems);
  const texts = readShown(view, counts).map((value) => elementText(value, dtypeName));
  const style = dtypeName === "bool" ? "boolean" : isBigInteger(dtypeName) ? "bigint" : "number";
  const paint = (cell: string): string => cell.replace(/\S+/, (text) => stylize(text, style));

  const oneLine: Layout = { shape, counts, cells: texts, lineWidth: undefined, paint };
  const widthOnOneLine = axisText({ ...oneLine, paint: (cell) => cell }).length;
  const fitsAfterHeading = shape.length === 1 && `${heading}: `.length + widthOnOneLine <= breakLength;
  if (shape.length === 0 || fitsAfterHeading || breakLength === Infinity) return `${heading}: ${axisText(oneLine)}`;

  return `${heading}:\n${INDENT}${axisText(inLines(oneLine, breakLength))}`;
}

function whyUnreadable(error: unknown): string {
  const code = error instanceof TilecError ? error.code : undefined;
  if (code === "tensor-disposed") return "disposed";
  if (code === "buffer-detached") return "detached";
  return `unreadable: ${messageOf(error).split("\n")[0]}`;
}

/** `heading` names the tensor. `depth` is how many more levels of nesting may be shown, or null for all. */
export function printView(view: StoredView, heading: string, depth: number | null, options: PrintOptions): string {
  const { maxArrayLength = 100, stylize = (text) => text } = options;
  const mostItems = Math.floor(maxArrayLength ?? Infinity);
  if (isForMessage() || (depth !== null && depth < 0) || !(mostItems >= 1)) return heading;
  const withNote = (note: string): string => `${heading}: ${stylize(`<${note}>`, "special")}`;
  try {
    view.storage.live();
    // None of the graph's launches has run, so the elements would mislead.
    if (launches.recording) return withNote("not read while a graph is being captured");
    return withElements(view, heading, mostItems, options);
  } catch (error) {
    return withNote(whyUnreadable(error));
  }
}
