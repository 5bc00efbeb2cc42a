/** The package's `__init__.py`: an object for each kernel, whose call has the kernel's own parameters. */
import { isDType, PinnedScalar } from "../../compiler/api/dtypes.js";
import { GENERATED_MARK } from "../../runtime/bundle/module-text.js";
import { isArray, isRecord } from "../../runtime/checks.js";
import { documentation, sharedConstants, type ExportedKernel, type Layout, type ValueKind } from "./interface.js";

export const PYTHON_MARK = GENERATED_MARK.replace("//", "#");

/** The folder, inside the package, of the Python that all packages share. */
export const SUPPORT_FOLDER = "_tilec";

const ANNOTATIONS: Readonly<Record<ValueKind, string>> = {
  tensor: "_tilec.Tensor",
  int: "_builtins.int",
  u64: "_builtins.int",
  bool: "_builtins.bool",
  float: "_builtins.float",
};

/** A dtype becomes its name. A function, which only the compiler could use, becomes None. */
function literal(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "boolean") return value ? "True" : "False";
  if (typeof value === "bigint" || Number.isFinite(value)) return String(value);
  if (typeof value === "number") return `_builtins.float("${value}")`;
  if (isDType(value)) return literal(value.name);
  if (value instanceof PinnedScalar) return literal(value.value);
  if (isArray(value)) return `[${value.map(literal).join(", ")}]`;
  if (!isRecord(value)) return "None";
  const entries = value instanceof Map ? [...(value as Map<string, unknown>)] : Object.entries(value);
  return `{${entries.map(([name, member]) => `${literal(name)}: ${literal(member)}`).join(", ")}}`;
}

function annotation(layout: Layout, { slots }: ExportedKernel): string {
  if (layout === undefined) return "None";
  const slot = slots.find(({ name }) => name === layout);
  return slot ? ANNOTATIONS[slot.kind] : "_typing.Any";
}

function kernelText(kernel: ExportedKernel): string {
  const { name, parameters, slots } = kernel;
  const required = parameters.findLastIndex(({ layout }) => layout !== undefined);
  const declared = parameters.map(
    (parameter, i) => `${parameter.name}: ${annotation(parameter.layout, kernel)}${i > required ? " = None" : ""},`,
  );
  const slotRows = slots.map((slot) => {
    const fields = [slot.name, slot.label, slot.kind, slot.isWritten].map(literal);
    return `_tilec.Slot(${fields.join(", ")}),`;
  });
  const indented = (lines: readonly string[], depth: number): string =>
    lines.map((line) => `${" ".repeat(4 * depth)}${line}`.trimEnd()).join("\n");
  const described = documentation(kernel).map((line) => line.replace(/["\\]/g, "\\$&"));
  return `class _Kernel_${name}(_tilec.Kernel):
${indented(['"""', ...described, '"""'], 1)}

    def __call__(
${indented(["self,", ...declared, "*,", "grid: _tilec.Grid,", "stream: _tilec.Stream = None,"], 2)}
    ) -> None:
        self._launch([${parameters.map((parameter) => parameter.name).join(", ")}], grid, stream)


${name} = _Kernel_${name}(
    _library,
    ${literal(name)},
    parameters=${literal(new Map(parameters.map((parameter) => [parameter.name, parameter.layout])))},
    slots=[
${indented(slotRows, 2)}
    ],
    constants=${literal(sharedConstants(kernel))},
)`;
}

/** Every name that it imports starts with an underscore, which that of a kernel never does. */
export function initText(prefix: string, kernels: readonly ExportedKernel[], digest: string): string {
  const names = kernels.map(({ name }) => name);
  const head = `${PYTHON_MARK}
"""Kernels that tilec has compiled: ${names.join(", ")}."""

import builtins as _builtins
import pathlib as _pathlib
import typing as _typing

from . import ${SUPPORT_FOLDER}
from .${SUPPORT_FOLDER} import ArgumentError, TilecError

__all__ = ${literal(["ArgumentError", "TilecError", ...names])}

_library = _tilec.Library(__name__, _pathlib.Path(__file__).with_name("lib${prefix}.so"), "${prefix}", "${digest}")`;
  return `${[head, ...kernels.map(kernelText)].join("\n\n\n")}\n`;
}
