/** C's `printf` formats. */

export interface ArgumentReader {
  /** The bytes of the next argument. */
  take(bytes: 4 | 8): DataView;
  string(address: number): string;
}

const SPECIFIER = /%([-+ #0]*)(\d*)(?:\.(\d*))?(hh|h|ll|l|z)?([diuoxXcspfFeEgG%])/g;
const RADIXES: Record<string, number> = { o: 8, x: 16, X: 16 };

const exponential = (magnitude: number, digits: number): string =>
  magnitude.toExponential(digits).replace(/e([-+])(\d)$/, "e$10$2");

function formatMagnitude(magnitude: number, style: string, precision: number): string {
  if (!Number.isFinite(magnitude)) return magnitude === Infinity ? "inf" : "nan";
  if (style === "e") return exponential(magnitude, precision);
  if (style === "f") {
    return magnitude < 1e21 ? magnitude.toFixed(precision) : `${BigInt(magnitude)}${(0).toFixed(precision).slice(1)}`;
  }
  const digits = Math.max(precision, 1) - 1;
  const exponent = Number(magnitude.toExponential(digits).split("e")[1]);
  const text =
    exponent < -4 || exponent > digits ? exponential(magnitude, digits) : magnitude.toFixed(digits - exponent);
  return text.replace(/(\.\d*?)0+(?=e|$)/, "$1").replace(/\.(?=e|$)/, "");
}

function formatValue(reader: ArgumentReader, conversion: string, size: string, precision: number | undefined): string {
  const pointer = (): bigint => reader.take(8).getBigUint64(0, true);
  if (conversion === "s") return reader.string(Number(pointer())).slice(0, precision);
  if (conversion === "p") return `0x${pointer().toString(16)}`;
  if (conversion === "c") return String.fromCharCode(reader.take(4).getUint8(0));
  if (/[feg]/i.test(conversion)) {
    const value = reader.take(8).getFloat64(0, true);
    const sign = value < 0 || Object.is(value, -0) ? "-" : "";
    return sign + formatMagnitude(Math.abs(value), conversion.toLowerCase(), Math.min(precision ?? 6, 90));
  }
  const bits = /[lz]/.test(size) ? 64 : 32 >> size.length;
  const raw = bits === 64 ? pointer() : BigInt(reader.take(4).getUint32(0, true));
  const value = /[di]/.test(conversion) ? BigInt.asIntN(bits, raw) : BigInt.asUintN(bits, raw);
  const digits = (value < 0n ? -value : value).toString(RADIXES[conversion] ?? 10);
  return (value < 0n ? "-" : "") + digits.padStart(precision ?? 0, "0");
}

export function formatLikeC(format: string, reader: ArgumentReader): string {
  return format.replace(
    SPECIFIER,
    (_, flags: string, width: string, precision?: string, size: string = "", conversion: string = "") => {
      if (conversion === "%") return "%";
      let text = formatValue(reader, conversion, size, precision === undefined ? undefined : Number(precision));
      if (/[difeg]/i.test(conversion) && text[0] !== "-")
        text = (flags.includes("+") ? "+" : flags.includes(" ") ? " " : "") + text;
      if (flags.includes("#") && /x/i.test(conversion)) text = `0x${text}`;
      if (/[XFEG]/.test(conversion)) text = text.toUpperCase();
      if (flags.includes("-")) return text.padEnd(Number(width));
      const zeros = flags.includes("0") ? "0".repeat(Math.max(Number(width) - text.length, 0)) : "";
      return text.replace(/^([-+ ]|0x)?/i, (prefix) => prefix + zeros).padStart(Number(width));
    },
  );
}
