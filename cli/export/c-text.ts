/** Spelling values in C. */

/** Octal escapes have a fixed length, unlike hexadecimal ones, and `?` is escaped for fear of trigraphs. */
export function cString(text: string): string {
  const spell = (byte: number): string => {
    const character = String.fromCharCode(byte);
    if (character === "\n") return "\\n";
    return /[^ -~]|["\\?]/.test(character) ? `\\${byte.toString(8).padStart(3, "0")}` : character;
  };
  return `"${Array.from(Buffer.from(text), spell).join("")}"`;
}

export type Field = string | number | boolean | readonly (string | number)[] | undefined;

export const cList = (items: readonly (string | number)[]): string => `{${items.join(", ")}}`;

/** An initialiser. A field that is undefined or an empty list is left to be zero, and a string is code. */
export function cStruct(fields: Readonly<Record<string, Field>>): string {
  const given = Object.entries(fields).flatMap(([name, value]) => {
    if (typeof value !== "object") return value === undefined ? [] : `.${name} = ${value}`;
    return value.length === 0 ? [] : `.${name} = ${cList(value)}`;
  });
  return cList(given);
}

/** Constant arrays at the top level of a file, of which equal ones are defined once. */
export class Definitions {
  private readonly names = new Map<string, string>();
  readonly lines: string[] = [];

  /** Gives the array's name. C has no empty array, so that is NULL. */
  array(type: string, items: readonly (string | number)[]): string {
    if (items.length === 0) return "NULL";
    const initialiser = `{\n  ${items.join(",\n  ")}\n}`;
    let name = this.names.get(type + initialiser);
    if (name === undefined) {
      name = `table${this.names.size}`;
      this.names.set(type + initialiser, name);
      this.lines.push(`static const ${type} ${name}[] = ${initialiser};`);
    }
    return name;
  }
}
