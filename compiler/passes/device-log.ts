/** Turns `print` and `assert` into writes to the device log, whose format `ir/log.ts` gives. */
import { bytesOf, unsignedOfSize, type DTypeName } from "../../core/dtypes.js";
import type { LogSite } from "../artifact.js";
import { kernelError, locate } from "../diagnostics/index.js";
import type { TileBuilder } from "../ir/builder.js";
import * as log from "../ir/log.js";
import { elementCount, newValue, rowMajorStrides } from "../ir/tile.js";
import type { AssertOp, AtomicKind, PrintOp, ScatterOp, TileProgram, Value } from "../ir/tile.js";
import { someOp } from "../ir/walk.js";
import { rewrite, type Rewriter } from "./rewriter.js";
import { stopAtFailure } from "./stop-at-failure.js";

const CAPACITY = log.LOG_WORDS - log.LOG_HEADER_WORDS;

function allOf(b: TileBuilder, mask: Value): Value {
  if (mask.shape.length === 0) return mask;
  const params = [0, 1].map(() => newValue({ dtype: "bool", shape: [] }));
  const combine = b.block(params, () => [b.map("and", ...params)]);
  const draft = { kind: "reduce", inputs: [mask], axes: [...mask.shape.keys()], combine, commutative: true } as const;
  return b.reshape(b.value(draft, { dtype: "bool", shape: mask.shape.map(() => 1) }), []);
}

/** The log as a tensor of words. */
class LogAccess<Builder extends TileBuilder> {
  constructor(
    protected readonly b: Builder,
    private readonly address: Value,
    protected readonly indexType: DTypeName,
  ) {}

  protected word(value: number): Value {
    return this.b.constant("i32", value);
  }

  protected access(position: Value): Pick<ScatterOp, "tensor" | "axes" | "mask"> {
    const { b, address, indexType } = this;
    const size = b.constant(indexType, log.LOG_WORDS);
    const stride = b.constant(indexType, 1);
    return {
      tensor: { slots: [], dtype: "i32", address },
      axes: [{ index: b.cast(position, indexType), size, stride }],
      mask: b.constant("bool", 1, position.shape),
    };
  }

  protected atomic(atomic: AtomicKind, word: number, ...operands: Value[]): Value {
    const draft = { kind: "atomic", atomic, operands, order: "relaxed", scope: "device" } as const;
    return this.b.value({ ...draft, ...this.access(this.word(word)) }, { dtype: "i32", shape: [] });
  }

  isClear(): Value {
    return this.b.map("eq", this.atomic("load", log.FAILURE_WORD), this.word(0));
  }
}

class LogWriter extends LogAccess<Rewriter> {
  /** Writes tiles of words one after another, each in row-major order. */
  private write(first: Value, tiles: readonly Value[]): void {
    const { b } = this;
    let offset = 0;
    for (const value of tiles) {
      const { shape } = value;
      const position = rowMajorStrides(shape).reduce(
        (sum, stride, axis) => b.map("add", sum, b.apply("mul", b.iota("i32", shape, axis), stride)),
        b.broadcast(b.apply("add", first, offset), shape),
      );
      b.emit({ kind: "scatter", ...this.access(position), value }, []);
      offset += elementCount(shape);
    }
  }

  private wordsOf(value: Value): Value[] {
    const { b } = this;
    const bits = value.dtype === "bool" ? value : b.bitcast(value, unsignedOfSize(bytesOf(value.dtype)));
    return (bits.dtype === "u64" ? [bits, b.apply("shr", bits, 32)] : [bits]).map((half) => b.cast(half, "i32"));
  }

  private blockIndex(): Value[] {
    const type = { dtype: this.indexType, shape: [] };
    return [0, 1, 2].map((axis) => this.b.cast(this.b.value({ kind: "grid", query: "blockIndex", axis }, type), "i32"));
  }

  print({ parts }: PrintOp, site: number, length: number): void {
    const { b } = this;
    // Claiming no more once the log is full keeps the cursor from wrapping.
    b.when(b.apply("eq", this.atomic("load", log.OVERFLOW_WORD), 0), () => {
      const cursor = this.atomic("add", log.CURSOR_WORD, this.word(length));
      b.when(
        b.apply("le", b.cast(cursor, "u32"), CAPACITY - length),
        () => {
          const payload = parts.flatMap((part) => (typeof part === "string" ? [] : this.wordsOf(part)));
          this.write(b.apply("add", cursor, log.LOG_HEADER_WORDS), [this.word(site), ...this.blockIndex(), ...payload]);
        },
        () => this.atomic("max", log.OVERFLOW_WORD, b.apply("sub", log.LOG_WORDS, b.apply("max", cursor, 0))),
      );
    });
  }

  assert({ condition }: AssertOp, site: number): void {
    const { b } = this;
    b.when(b.map("not", allOf(b, condition)), () => {
      const earlier = this.atomic("cas", log.FAILURE_WORD, this.word(0), this.word(site + 1));
      b.when(b.apply("eq", earlier, 0), () => this.write(this.word(log.FAILURE_WORD + 1), this.blockIndex()));
    });
  }
}

function siteOf(op: PrintOp | AssertOp): LogSite {
  if (op.kind === "print") {
    const parts = op.parts.map((part) => (typeof part === "string" ? part : { dtype: part.dtype, shape: part.shape }));
    return { kind: "print", parts };
  }
  const place = locate(op.span);
  return { kind: "assert", parts: [op.message], location: place && `${place.file}:${place.line}:${place.column}` };
}

export function lowerToDeviceLog(program: TileProgram): TileProgram {
  if (!someOp(program.body, ({ kind }) => kind === "print" || kind === "assert")) return program;
  const address = newValue({ dtype: "u64", shape: [] }, "log");
  const params = [...program.params, { value: address, source: { kind: "log" }, divisor: 16 } as const];
  const logSites: LogSite[] = [];
  const { indexType } = program.signature;
  const stopping = stopAtFailure(program, {
    all: allOf,
    isClear: (b) => new LogAccess(b, address, indexType).isClear(),
  });
  const lowered = rewrite({ ...stopping, params }, (op, b) => {
    if (op.kind !== "print" && op.kind !== "assert") return undefined;
    if (op.kind === "assert" && b.constantOf(op.condition) === 1) return [];
    const site = siteOf(op);
    const length = log.recordWords(site);
    if (length > CAPACITY) {
      const message = `this prints ${4 * length} bytes, and the device log holds ${4 * CAPACITY}`;
      throw kernelError("print-too-large", message, op.span, { hint: "print a slice of the tile" });
    }
    const writer = new LogWriter(b, address, indexType);
    if (op.kind === "print") writer.print(op, logSites.length, length);
    else writer.assert(op, logSites.length);
    logSites.push(site);
    return [];
  });
  return { ...lowered, logSites };
}
