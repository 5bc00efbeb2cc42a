/** C structures that both JavaScript and the generated LLVM IR use, each described once. */
import { addressOfBytes } from "../../../devices/cpu/pool.js";

const SCALAR_BYTES = { i32: 4, i64: 8, ptr: 8 } as const;

/** A number stands for that many bytes, which only have an address. */
type FieldType = keyof typeof SCALAR_BYTES | number;

let temporaries = 0;

export class Structure<Name extends string> {
  readonly bytes: number;
  readonly offsets = {} as Record<Name, number>;

  constructor(
    readonly types: Readonly<Record<Name, FieldType>>,
    alignment = 8,
  ) {
    let end = 0;
    for (const [name, type] of Object.entries<FieldType>(types)) {
      const start = type === "i32" ? end : Math.ceil(end / 8) * 8;
      this.offsets[name as Name] = start;
      end = start + (typeof type === "number" ? type : SCALAR_BYTES[type]);
    }
    this.bytes = Math.ceil(end / alignment) * alignment;
  }

  /** The instruction that gives a field's address. */
  at(base: string, name: Name): string {
    return `getelementptr i8, ptr ${base}, i64 ${this.offsets[name]}`;
  }

  /** The instruction that gives the address of an element, in an array of these. */
  element(array: string, typedIndex: string): string {
    return `getelementptr [${this.bytes} x i8], ptr ${array}, ${typedIndex}`;
  }

  /** Instructions that load each field into a value of its own name, such as `%size`. */
  load(base: string, ...names: Name[]): string {
    return names.map((name) => this.loadAs(`%${name}`, base, name)).join("\n  ");
  }

  loadAs(value: string, base: string, name: Name): string {
    const address = `%field${temporaries++}`;
    return `${address} = ${this.at(base, name)}\n  ${value} = load ${this.types[name]}, ptr ${address}`;
  }

  store(base: string, values: Readonly<Partial<Record<Name, string | number>>>): string {
    const stores = (Object.keys(values) as Name[]).map((name) => {
      const address = `%field${temporaries++}`;
      return `${address} = ${this.at(base, name)}\n  store ${this.types[name]} ${values[name]}, ptr ${address}`;
    });
    return stores.join("\n  ");
  }
}

/** An array of structures, as JavaScript sees it. */
export class Structures<Name extends string> {
  readonly address: number;
  /** For what every launch does, where looking a field up by its name would show. */
  readonly view: DataView;

  /** By default it is one structure, of zeros. */
  constructor(
    private readonly structure: Structure<Name>,
    count = 1,
    readonly bytes = new Uint8Array(count * structure.bytes),
  ) {
    this.address = addressOfBytes(bytes);
    this.view = new DataView(bytes.buffer);
  }

  offsetOf(name: Name, index = 0): number {
    return index * this.structure.bytes + this.structure.offsets[name];
  }

  get(name: Name, index = 0): number {
    const offset = this.offsetOf(name, index);
    if (this.structure.types[name] === "i32") return this.view.getInt32(offset, true);
    return Number(this.view.getBigInt64(offset, true));
  }

  /** The `i64` of a field that is a list of them. */
  words(name: Name, count: number): bigint[] {
    return Array.from({ length: count }, (_, i) => this.view.getBigInt64(this.offsetOf(name) + 8 * i, true));
  }

  set(values: Readonly<Partial<Record<Name, number | bigint>>>, index = 0): void {
    for (const [name, value] of Object.entries(values) as [Name, number | bigint][]) {
      const offset = this.offsetOf(name, index);
      if (this.structure.types[name] === "i32") this.view.setInt32(offset, Number(value), true);
      else this.view.setBigInt64(offset, BigInt(value), true);
    }
  }
}

/** A C array of addresses, in which 0 is null. */
export const pointersTo = (addresses: readonly number[]): Uint8Array =>
  new Uint8Array(BigUint64Array.from(addresses, BigInt).buffer);

export type StructuresOf<Described> = Described extends Structure<infer Name> ? Structures<Name> : never;
