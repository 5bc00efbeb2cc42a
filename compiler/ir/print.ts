/** The tile IR as text, for people. Nothing parses it. */
import type { Scalar } from "../../core/dtypes.js";
import { unreachable } from "../../core/errors.js";
import type { ProgramText, ScalarSource } from "../artifact.js";
import type { Span } from "../diagnostics/span.js";
import { formatElement } from "./log.js";
import { piecesOf, type GatheredTile, type RemoteWrite, type TensorTile } from "./gpu.js";
import { isPiece, rootOf, type GpuBuffer, type MatrixOperand, type Piece, type Strided } from "./pieces.js";
import type { AccessAxis, Block, GpuOp, MemoryOp, Op, TileProgram, TileType } from "./tile.js";
import type { TiledAccess, TiledAxis, Value } from "./tile.js";
import { blocksOf, isGpuOp, operandsOf, walk } from "./walk.js";
import { isScaled } from "./products.js";

export const typeText = ({ dtype, shape }: TileType): string => (shape.length ? `${dtype}[${shape.join(",")}]` : dtype);

const LINE_WIDTH = 120;

function sourceText(source: ScalarSource): string {
  if (source.kind === "log") return "log";
  return `${source.kind} of argument ${source.slot}${"axis" in source ? `, axis ${source.axis}` : ""}`;
}

function attributes(record: object): string {
  const text = (value: unknown): string =>
    JSON.stringify(value, (_, item: unknown) => (typeof item === "bigint" ? String(item) : item));
  const given = Object.entries(record).filter(([, value]) => value !== undefined);
  return given.map(([key, value]) => ` ${key}=${text(value)}`).join("");
}

/** What the block IR adds to the text. */
export interface Annotations {
  /** Follows the type where the value is defined. */
  ofValue(value: Value, nameOf: (buffer: GpuBuffer) => string): string;
  /** Each is a comment above the operation. */
  ofOp(op: Op): readonly string[];
  /** Each is a comment at the head of the kernel. It is asked last, so it can explain what the others have said. */
  ofProgram(): readonly string[];
}

/** Gives each item a name of its own, made from the name that it has if it has one. */
function namer<Item extends { readonly name?: string }>(sigil: string): (item: Item) => string {
  const names = new Map<Item, string>();
  const uses = new Map<string, number>();
  return (item) => {
    let name = names.get(item);
    if (name === undefined) {
      const given = item.name ?? "";
      const count = uses.get(given) ?? 0;
      uses.set(given, count + 1);
      name = sigil + (given === "" ? count : count === 0 ? given : `${given}.${count}`);
      names.set(item, name);
    }
    return name;
  };
}

class Printer {
  readonly lines: string[] = [];
  readonly spans: (Span | undefined)[] = [];
  private readonly valueName = namer<Value>("%");
  /** The passes over the block IR make many small constants, so there each stands where it is used. */
  private readonly literals = new Map<Value, string>();
  private readonly name = (value: Value): string => this.literals.get(value) ?? this.valueName(value);
  private readonly bufferName = namer<GpuBuffer>("@");

  constructor(private readonly annotations?: Annotations) {}

  line(depth: number, text: string, span?: Span): void {
    this.lines.push("  ".repeat(depth) + text);
    this.spans.push(span);
  }

  /** A long line goes on in the next, after a comma. */
  private wrapped(depth: number, text: string, span?: Span, prefix = ""): void {
    let rest = prefix + text;
    let indent = depth;
    while (2 * indent + rest.length > LINE_WIDTH) {
      const end = rest.lastIndexOf(", ", LINE_WIDTH - 2 * indent - 1);
      if (end < 0) break;
      this.line(indent, rest.slice(0, end + 1), span);
      rest = prefix + rest.slice(end + 2);
      indent = prefix ? depth : depth + 2;
    }
    this.line(indent, rest, span);
  }

  readonly declare = (value: Value): string =>
    `${this.valueName(value)}: ${typeText(value)}${this.annotations?.ofValue(value, this.bufferName) ?? ""}`;

  declareBuffer(buffer: GpuBuffer): string {
    const { space, swizzle, align, arrivals } = buffer;
    return `${this.bufferName(buffer)}: ${space} ${typeText(buffer)}${attributes({ swizzle, align, arrivals })}`;
  }

  private list(...values: Value[]): string {
    return values.map(this.name).join(", ");
  }

  private axis({ index, size, stride, start, step = 1, extent }: AccessAxis & Partial<TiledAxis>): string {
    const position = `${this.name(index)}${step === 1 ? "" : ` * ${step}`}${extent ? ` first ${extent}` : ""}`;
    return `${position} of ${this.name(size)}${start ? ` from ${this.name(start)}` : ""} by ${this.name(stride)}`;
  }

  private place(access: MemoryOp | TiledAccess | GatheredTile): string {
    const { tensor, axes } = access;
    const condition = "enabled" in access && access.enabled ? ` if ${this.name(access.enabled)}` : "";
    return `${this.name(tensor.address)}[${axes.map((axis) => this.axis(axis)).join(", ")}]${condition}`;
  }

  private stridedPart({ buffer, shape }: Piece, { offset, column, strides }: Strided): string {
    const start = `at ${this.name(offset)}${buffer.swizzle ? ` column ${this.name(column)}` : ""}`;
    const swizzle = attributes({ swizzle: buffer.aliasOf && buffer.swizzle });
    return `{${typeText({ dtype: buffer.dtype, shape })}${swizzle} ${start} by ${strides.join(",")}}`;
  }

  private piece(piece: Piece): string {
    const { buffer, shape, index, transposed, strided } = piece;
    const which = shape.length < buffer.shape.length ? `[${this.name(index)}]` : "";
    const part = strided ? this.stridedPart(piece, strided) : which;
    return `${this.bufferName(rootOf(buffer))}${part}${transposed ? ".transposed" : ""}`;
  }

  /** What follows the name of a GPU operation. */
  private gpuOperands(op: GpuOp): (string | undefined)[] {
    const named = (key: string, value: Value | undefined): string | undefined => value && `${key}=${this.name(value)}`;
    const matrix = (operand: MatrixOperand): string => (isPiece(operand) ? this.piece(operand) : this.name(operand));
    const remote = ({ block, barrier }: RemoteWrite): (string | undefined)[] => [
      named("block", block),
      barrier && `barrier=${this.piece(barrier)}`,
    ];
    const copied = (tile: TensorTile): string =>
      [this.place(tile), named("map", tile.map), named("rows", tile.rows)].filter(Boolean).join(", ");
    switch (op.name) {
      case "threadIdx":
      case "clusterIdx":
        return [`axis=${op.axis}`];
      case "shuffle":
        return [this.name(op.value), named(op.mode, op.lane)];
      case "ballot":
      case "oneThread":
        return [named("if", op.condition)];
      case "namedBarrier":
        return [`id=${op.id}`, `threads=${op.threads}`, `waits=${op.waits}`];
      case "ptx":
        return [JSON.stringify(op.text), ...op.inputs.map(this.name)];
      case "get":
        return [this.piece(op.piece), `at=[${this.list(...op.at)}]`, ...remote(op)];
      case "set":
      case "atomicAdd":
        return [this.piece(op.piece), `at=[${this.list(...op.at)}]`, this.name(op.value), ...remote(op)];
      case "load":
      case "tryCancel":
        return [this.piece(op.piece), ...remote(op)];
      case "copyToBlock":
        return [this.piece(op.from), this.piece(op.piece), ...remote(op)];
      case "clusterArrive":
        return [op.relaxed ? "relaxed" : undefined];
      case "queryCancel":
      case "view":
        return [this.piece(op.piece)];
      case "store":
        return [this.piece(op.piece), this.name(op.value), ...remote(op)];
      case "mbarrierInit":
        return [this.piece(op.barrier), op.meets ? "then meet" : undefined];
      case "mbarrierInvalidate":
        return [this.piece(op.barrier)];
      case "tcgen05Commit":
        return [this.piece(op.barrier), named("multicast", op.multicast)];
      case "mbarrierArrive":
        return [
          this.piece(op.barrier),
          named("bytes", op.bytes),
          named("block", op.block),
          op.scope && `scope=${op.scope}`,
          op.warps ? "by each warp" : undefined,
        ];
      case "mbarrierWait":
      case "mbarrierTryWait":
        return [this.piece(op.barrier), named("parity", op.parity)];
      case "cpAsync":
        return [this.piece(op.piece), op.at && `at=[${this.list(...op.at)}]`, this.place(op.tile)];
      case "cpAsyncGather":
        return [this.piece(op.piece), this.place(op.tile), named("mask", op.tile.mask)];
      case "tmaLoad":
        return [
          this.piece(op.piece),
          copied(op.tile),
          `barrier=${this.piece(op.barrier)}`,
          named("multicast", op.multicast),
          op.paired ? "paired" : undefined,
        ];
      case "tmaStore":
        return [
          copied(op.tile),
          this.piece(op.piece),
          op.reduce,
          op.columns && `columns=${Object.values(op.columns).join(":")}`,
          op.warpRows && "by each warp",
        ];
      case "tmaPrefetch":
        return [copied(op.tile), `for=${this.piece(op.piece)}`, op.mapOnly ? "only the map" : undefined];
      case "tensorMap":
        return [copied(op.tile), `for=${this.piece(op.piece)}`, `slot=${this.name(op.slot)} of ${op.slots}`];
      case "tensorMapRoom":
        return [op.action, `maps=${op.maps}`, this.piece(op.piece)];
      case "fence":
        return [op.order, op.scope];
      case "cpAsyncWait":
      case "tmaStoreWait":
      case "wgmmaWait":
        return [
          `pending=${op.pending}`,
          op.untilRead ? "until read" : undefined,
          op.byWarps ? "by each warp" : undefined,
        ];
      case "syncThreads":
        return [op.sharedOnly ? "shared" : undefined];
      case "fenceProxyAsync":
        return [op.sharedOnly ? "shared" : undefined, op.globalOnly ? "global" : undefined];
      case "wgmma":
      case "tcgen05Mma":
        return [
          matrix(op.a),
          matrix(op.b),
          `sum=${this.piece(op.sum)}`,
          named("accumulate", op.accumulate),
          op.aScales && op.bScales && `scales=[${matrix(op.aScales)}, ${matrix(op.bScales)}]`,
          op.metadata && `metadata=${matrix(op.metadata)}`,
          op.scalesHome && `through=${this.piece(op.scalesHome)}`,
          op.paired ? "paired" : undefined,
        ];
      case "allocate":
        return [this.declareBuffer(op.buffer)];
      case "free":
        return [this.bufferName(op.buffer)];
      case "tcgen05Alloc":
        return [`columns=${op.columns}`, this.piece(op.piece)];
      case "tcgen05Dealloc":
        return [`columns=${op.columns}`];
      case "tcgen05Fence":
        return [op.side];
      case "convert":
        return [this.name(op.source)];
      case "subview":
        return [this.name(op.source), `axis=${op.axis}`, named("index", op.index)];
      case "asThreads":
        return [`warps=${op.warps}`];
      case "roles":
        return op.roles.map(({ warps, registers }) => `(${attributes({ warps, registers }).trimStart()})`);
      case "laneIdx":
      case "warpIdx":
      case "warpSize":
      case "clusterRank":
      case "electOne":
      case "syncWarp":
      case "clusterSync":
      case "clusterWait":
      case "canCancel":
      case "waitForPrerequisites":
      case "launchDependents":
      case "cpAsyncCommit":
        return [];
      default:
        return unreachable(op);
    }
  }

  private head(op: Op): string {
    const { name } = this;
    const constant = (value: Scalar): string => formatElement(op.results[0].dtype, value);
    switch (op.kind) {
      case "constant":
        return `constant ${constant(op.value)}`;
      case "iota":
        return `iota axis=${op.axis}`;
      case "grid":
        return `${op.query} axis=${op.axis}`;
      case "map":
        return `${op.fn} ${this.list(...op.args)}`;
      case "broadcast":
      case "reshape":
        return `${op.kind} ${name(op.source)}`;
      case "permute":
        return `permute ${name(op.source)} order=[${op.order.join(",")}]`;
      case "slice":
        return `slice ${name(op.source)} axis=${op.axis} start=${op.start}`;
      case "repack":
        return `repack ${name(op.source)} axis=${op.axis}`;
      case "concat":
        return `concat ${this.list(...op.parts)} axis=${op.axis}`;
      case "take":
        return `take ${this.list(op.source, op.indices)} axis=${op.axis}`;
      case "reduce":
        return `reduce ${this.list(...op.inputs)} axes=[${op.axes.join(",")}]${op.commutative ? " commutative" : ""}`;
      case "scan":
        return `scan ${this.list(...op.inputs)} axis=${op.axis}${op.reverse ? " reverse" : ""}`;
      case "mma": {
        const scales = isScaled(op) ? ` scales=[${this.list(op.aScales, op.bScales)}]` : "";
        const metadata = op.metadata ? ` metadata=${name(op.metadata)}` : "";
        return `mma ${this.list(op.a, op.b, op.acc)}${scales}${metadata}${attributes({ extents: op.extents })}`;
      }
      case "load":
        return `load ${this.place(op)} padding=${name(op.padding)}${attributes(op.hints)}`;
      case "store":
        return `store ${this.place(op)}, ${name(op.value)}${attributes(op.hints)}`;
      case "gather":
        return `gather ${this.place(op)} mask=${name(op.mask)} padding=${name(op.padding)}${attributes(op.hints ?? {})}`;
      case "scatter":
        return `scatter ${this.place(op)}, ${name(op.value)} mask=${name(op.mask)}${attributes(op.hints ?? {})}`;
      case "atomic": {
        const operands = [this.place(op), ...op.operands.map(name)].join(", ");
        return `atomic ${op.atomic} ${operands} mask=${name(op.mask)} ${op.order} ${op.scope}`;
      }
      case "inlinePtx":
        return `inlinePtx ${[JSON.stringify(op.text), ...op.args.map(name)].join(", ")} mask=${name(op.mask)} pack=${op.pack} ${op.effect}`;
      case "call": {
        const effect = [op.effect, op.together && `by the ${op.together}`].filter(Boolean).join(" ");
        return `call ${op.callee.name}(${this.list(...op.args)}) mask=${name(op.mask)} ${effect}`;
      }
      case "dist":
        return `dist.${op.name} ${this.list(...operandsOf(op))}`.trimEnd();
      case "address":
        return `address ${name(op.of.address)}`;
      case "assume":
        return `assume ${name(op.source)} divisor=${op.divisor}`;
      case "print":
        return `print ${op.parts.map((part) => (typeof part === "string" ? JSON.stringify(part) : name(part))).join(", ")}`;
      case "assert":
        return `assert ${name(op.condition)}, ${JSON.stringify(op.message)}`;
      case "if":
        return `if ${name(op.condition)}`;
      case "for":
        return `for ${name(op.trips)}${op.first ? ` from ${name(op.first)}` : ""} carry(${this.list(...op.inits)})${attributes({ stages: op.stages })}`;
      case "while":
        return `while ${name(op.condition)} carry(${this.list(...op.inits)})${attributes({ stages: op.stages })}`;
      case "gpu":
        return `gpu.${op.name} ${this.gpuOperands(op).filter(Boolean).join(", ")}`.trimEnd();
      default:
        return unreachable(op);
    }
  }

  block({ ops, yields }: Block, depth: number): void {
    for (const op of ops) {
      if (this.annotations && op.kind === "constant" && op.results[0].shape.length === 0) {
        this.literals.set(op.results[0], formatElement(op.results[0].dtype, op.value));
        continue;
      }
      for (const note of this.annotations?.ofOp(op) ?? []) this.wrapped(depth, note, op.span, "// ");
      const results = op.results.length ? `${op.results.map(this.declare).join(", ")} = ` : "";
      let text = results + this.head(op);
      for (const [i, nested] of blocksOf(op).entries()) {
        const params = nested.params.length ? ` (${nested.params.map(this.declare).join(", ")})` : "";
        this.wrapped(depth, `${text}${i > 0 && op.kind === "if" ? " else" : ""}${params} {`, op.span);
        this.block(nested, depth + 1);
        text = "}";
      }
      this.wrapped(depth, text, op.span);
    }
    if (yields.length) this.wrapped(depth, `yield ${this.list(...yields)}`);
  }
}

/** The buffers that no operation allocates, as in the tile IR. */
function undeclaredBuffers(body: Block): Set<GpuBuffer> {
  const used = new Set<GpuBuffer>();
  const allocated = new Set<GpuBuffer>();
  walk(body, (op) => {
    if (isGpuOp(op, "allocate")) allocated.add(op.buffer);
    for (const { buffer } of piecesOf(op)) if (!allocated.has(rootOf(buffer))) used.add(rootOf(buffer));
  });
  return used;
}

export function listProgram(program: TileProgram, annotations?: Annotations): Required<ProgramText> {
  const printer = new Printer(annotations);
  printer.line(0, `kernel ${JSON.stringify(program.name)}${attributes(program.options)} (`, program.span);
  for (const { value, source, divisor } of program.params) {
    printer.line(
      1,
      `${printer.declare(value)} = ${sourceText(source)}${divisor > 1 ? `, multiple of ${divisor}` : ""}`,
    );
  }
  printer.line(0, ") {");
  for (const buffer of undeclaredBuffers(program.body)) printer.line(1, printer.declareBuffer(buffer));
  const head = printer.lines.length;
  printer.block(program.body, 1);
  printer.line(0, "}");
  const notes = annotations?.ofProgram() ?? [];
  printer.lines.splice(head, 0, ...notes.map((note) => `  // ${note}`));
  printer.spans.splice(head, 0, ...notes.map(() => undefined));
  return { text: `${printer.lines.join("\n")}\n`, spans: printer.spans };
}

export const printProgram = (program: TileProgram): string => listProgram(program).text;
