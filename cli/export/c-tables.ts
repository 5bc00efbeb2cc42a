/** A bundle's manifest as the C structures of `native/tables.h`, with its PTX in them. */
import { slotTypes } from "../../compiler/argument-paths.js";
import type { LogSite, Parameter, TensorMapParameter } from "../../compiler/artifact.js";
import { workSymbol } from "../../compiler/cpu/entry.js";
import type { Slot, TensorType } from "../../compiler/signature.js";
import { hostLevels } from "../../compiler/targets/cpu/levels.js";
import { bytesOf, classOf, DTYPE_NAMES, isPacked, storedBitsOf, type DTypeName } from "../../core/dtypes.js";
import { FLOAT_FORMATS } from "../../core/floats.js";
import { pairsKeptApart } from "../../runtime/bundle/assumptions.js";
import type { BundledCode, BundledVariant } from "../../runtime/bundle/manifest.js";
import type { BundleFiles } from "../../runtime/bundle/write.js";
import { NEWER_FUNCTIONS, OLDEST_DRIVER } from "../../runtime/devices/cuda/library.js";
import { capabilityOf } from "../../runtime/devices/cuda/properties.js";
import { dataTypeOf, SWIZZLES } from "../../runtime/devices/cuda/tensor-map.js";
import { driverForModule } from "../../runtime/devices/cuda/versions.js";
import { dataTypeOf as dlpackTypeOf } from "../../runtime/dlpack/dtypes.js";
import { ParameterWriter } from "../../runtime/launch/parameters.js";
import { cString, cStruct, Definitions } from "./c-text.js";
import type { ExportedKernel, ExportedSlot } from "./interface.js";

const FORMATS: Partial<Record<DTypeName, (typeof FLOAT_FORMATS)["f16"]>> = {
  ...FLOAT_FORMATS,
  f32: { ...FLOAT_FORMATS.tf32, fractionBits: 23, paddingBits: 0 },
  f64: { exponentBits: 11, fractionBits: 52, hasInfinity: true, hasNan: true, paddingBits: 0 },
};

const dtypeRow = (dtype: DTypeName): string =>
  cStruct({
    name: cString(dtype),
    class: `CLASS_${classOf(dtype).toUpperCase()}`,
    code: dlpackTypeOf(dtype).code,
    bits: storedBitsOf(dtype),
    bytes: bytesOf(dtype),
    exponent_bits: FORMATS[dtype]?.exponentBits,
    fraction_bits: FORMATS[dtype]?.fractionBits,
    padding_bits: FORMATS[dtype]?.paddingBits,
    has_infinity: FORMATS[dtype]?.hasInfinity,
    has_nan: FORMATS[dtype]?.hasNan,
  });

const dtypePointer = (dtype: DTypeName): string => `&DTYPES[${DTYPE_NAMES.indexOf(dtype)}]`;

const levelOf = ({ level }: BundledCode): number => hostLevels().findIndex(({ name }) => name === level);

/** The library holds the code for NVIDIA, and that for the levels of this machine's architecture. */
export const isExported = (code: BundledCode): boolean => levelOf(code) >= 0 || capabilityOf(code.target) !== undefined;

class VariantTables {
  private readonly types;

  constructor(
    private readonly definitions: Definitions,
    private readonly files: BundleFiles,
    private readonly slots: readonly ExportedSlot[],
    private readonly variant: BundledVariant,
  ) {
    this.types = slotTypes(variant.signature);
  }

  row(): string {
    const code = this.variant.code.filter(isExported);
    return cStruct({
      slots: this.definitions.array(
        "Slot",
        this.slots.map((slot) => this.slot(slot)),
      ),
      axis_count: this.types.reduce((count, type) => count + (type.kind === "tensor" ? type.strides.length : 0), 0),
      has_wide_indices: this.variant.signature.indexType === "i64",
      code_count: code.length,
      code: this.definitions.array(
        "Code",
        code.map((each) => this.code(each)),
      ),
    });
  }

  /** The library's slots leave out the absent arguments. */
  private position(slot: Slot): number {
    return this.slots.findIndex((each) => each.slot === slot);
  }

  private slot({ slot, label }: ExportedSlot): string {
    const type = this.types[slot];
    const dtype = "dtype" in type ? type.dtype : type.kind === "index" ? this.variant.signature.indexType : "f64";
    const common = { label: cString(label), dtype: dtypePointer(dtype) };
    if (type.kind !== "tensor") return cStruct({ ...common, is_index: type.kind === "index" });
    const axes = type.strides.map((stride, axis) => {
      const size = type.sizes?.[axis] ?? null;
      return cStruct({
        stride: `STRIDE_${stride.toUpperCase()}`,
        size: typeof size === "number" ? size : -1,
        multiple_of: typeof size === "number" ? 1 : (size?.multipleOf ?? 1),
      });
    });
    return cStruct({
      ...common,
      is_tensor: true,
      rank: axes.length,
      axes: this.definitions.array("Axis", axes),
      aligned_address: type.alignedAddress,
      aligned_size: type.alignedSize,
      whole_bytes: type.wholeBytes,
      paddable: type.paddable,
    });
  }

  private code(code: BundledCode): string {
    const { offsets, bytes } = new ParameterWriter(code.parameters).block;
    const apart = pairsKeptApart(this.variant.signature, code).map(([a, b]) =>
      cStruct({ first: this.position(a), second: this.position(b) }),
    );
    return cStruct({
      ...(code.target === "cpu" ? { cpu: this.cpuCode(code) } : { cuda: this.cudaCode(code) }),
      shared_bytes: code.sharedBytes,
      parameter_count: offsets.length,
      parameters: this.definitions.array(
        "Parameter",
        code.parameters.map((parameter, i) => this.parameter(parameter, offsets[i])),
      ),
      parameter_bytes: bytes.length,
      apart_count: apart.length,
      apart: this.definitions.array("SlotPair", apart),
      log_sites: this.definitions.array(
        "LogSite",
        code.logSites.map((site) => this.logSite(site)),
      ),
    });
  }

  /** An entry point's name need not be one that C can spell, so the assembler's name is given apart. */
  private cpuCode(code: BundledCode): string {
    const { lines } = this.definitions;
    const id = lines.length;
    lines.push(`extern CpuEntry entry${id} __asm__(${cString(code.entry)});`);
    lines.push(`extern const float work${id} __asm__(${cString(workSymbol(code.entry))});`);
    return this.definitions.array("CpuCode", [
      cStruct({ level: levelOf(code), entry: `entry${id}`, work: `&work${id}` }),
    ]);
  }

  private cudaCode({ target, file, entry, threads, cluster, dependentLaunch, parameters }: BundledCode): string {
    const ptx = String(this.files.get(file));
    const { lines } = this.definitions;
    const loaded = `loaded${lines.length}`;
    lines.push(`static struct CudaFunction *${loaded};`);
    const drivers = [
      OLDEST_DRIVER,
      driverForModule(ptx),
      cluster || dependentLaunch ? NEWER_FUNCTIONS.cuLaunchKernelEx : 0,
      parameters.some(({ kind }) => kind === "tensorMap") ? NEWER_FUNCTIONS.cuTensorMapEncodeTiled : 0,
    ];
    const row = cStruct({
      capability: capabilityOf(target),
      is_specific: target.endsWith("a"),
      oldest_driver: Math.max(...drivers.map((version) => version ?? 0)),
      entry: cString(entry),
      threads,
      cluster,
      dependent_launch: dependentLaunch,
      loaded: `&${loaded}`,
      ptx: cString(ptx),
    });
    return this.definitions.array("CudaCode", [row]);
  }

  private parameter(parameter: Parameter, offset: number): string {
    if (parameter.kind === "tensorMap") return this.tensorMap(parameter, offset);
    const { source, dtype } = parameter;
    return cStruct({
      source: `FROM_${source.kind.toUpperCase()}`,
      slot: "slot" in source ? this.position(source.slot) : undefined,
      axis: "axis" in source ? source.axis : undefined,
      offset,
      dtype: dtypePointer(dtype),
    });
  }

  private tensorMap(
    { slot, axes, box, swizzleBytes, padded, windows = [] }: TensorMapParameter,
    offset: number,
  ): string {
    const { dtype } = this.types[slot] as TensorType;
    const map = cStruct({
      rank: axes.length,
      axes,
      box,
      data_type: dataTypeOf(isPacked(dtype) && !padded ? "u8" : dtype),
      swizzle: SWIZZLES[swizzleBytes],
      is_padded: padded,
      window_count: windows.length,
      windows: windows.map(({ kind, axis, extent }) =>
        cStruct({ kind: `WINDOW_${kind.toUpperCase()}`, position: axes.indexOf(axis), extent }),
      ),
    });
    return cStruct({
      source: "FROM_TENSOR_MAP",
      slot: this.position(slot),
      offset,
      dtype: dtypePointer(dtype),
      map: this.definitions.array("TensorMap", [map]),
    });
  }

  private logSite({ parts, location }: LogSite): string {
    const rows = parts.map((part) => {
      if (typeof part === "string") return cStruct({ text: cString(part) });
      const shape = this.definitions.array("int64_t", part.shape);
      return cStruct({ dtype: dtypePointer(part.dtype), rank: part.shape.length, shape });
    });
    return cStruct({
      part_count: rows.length,
      parts: this.definitions.array("LogPart", rows),
      location: location && cString(location),
    });
  }
}

/** What a message calls the code that a kernel has. Of the CPU's levels, the lowest says what can run it. */
function describeTargets({ code }: BundledVariant): string {
  const exported = code.filter(isExported);
  const lowest = exported.find(({ level }) => level);
  return exported
    .flatMap((each) => (each === lowest ? `cpu (${each.level})` : each.level ? [] : each.target))
    .join(", ");
}

export function tablesSource(kernels: readonly ExportedKernel[], files: BundleFiles): string {
  const definitions = new Definitions();
  const rows = kernels.map(({ name, slots, variants }) =>
    cStruct({
      name: cString(name),
      targets: cString(describeTargets(variants[0])),
      slot_count: slots.length,
      variant_count: variants.length,
      variants: definitions.array(
        "Variant",
        variants.map((variant) => new VariantTables(definitions, files, slots, variant).row()),
      ),
    }),
  );
  return [
    '#include "tables.h"',
    `const DType DTYPES[] = {\n  ${DTYPE_NAMES.map(dtypeRow).join(",\n  ")}\n};`,
    ...definitions.lines,
    `const Kernel KERNELS[] = {\n  ${rows.join(",\n  ")}\n};\n`,
  ].join("\n");
}
