/** An ESLint rule that holds the direction of imports between the top-level folders. */
import { dirname, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { LIBRARY_ENTRIES } from "./entries.js";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** What each folder may import besides itself. The longest match decides. */
const ARROWS = {
  core: [],
  compiler: ["core"],
  // It knows nothing of the compiler, so that it can judge it.
  simulator: ["core"],
  runtime: ["core", "compiler", "simulator"],
  stdlib: ["core", "compiler"],
  "stdlib/ops": ["core", "compiler", "runtime", "stdlib"],
  "stdlib/registry": ["core", "compiler", "runtime", "stdlib"],
  "stdlib/files": ["core", "compiler", "runtime", "stdlib"],
  cli: ["core", "compiler", "simulator", "runtime", "stdlib"],
  examples: [],
};

/** These are slow to load, so the library takes them on first use, through core/. */
const LAZY_PACKAGES = ["typescript", "koffi", "esbuild"];

const fromRoot = (path) => relative(ROOT, path).split(sep).join("/");
const isUnder = (path, folder) => path.startsWith(`${folder}/`);

export const importArrows = {
  meta: {
    type: "problem",
    messages: {
      arrow: "{{folder}}/ may not import {{target}}.",
      eager: "Importing {{specifier}} would load it with tilec. Import its types, and load it on first use.",
    },
  },
  create(context) {
    const folder = Object.keys(ARROWS).findLast((name) => isUnder(fromRoot(context.filename), name));
    if (!folder) return {};

    function check(node) {
      const specifier = node.source?.value;
      if (typeof specifier !== "string") return;
      if (LAZY_PACKAGES.includes(specifier) && node.type === "ImportDeclaration" && node.importKind !== "type") {
        context.report({ node, messageId: "eager", data: { specifier } });
      }
      const entry = LIBRARY_ENTRIES.find((candidate) => candidate.specifier === specifier);
      if (entry ? folder === "examples" : !specifier.startsWith(".")) return;
      const target = entry?.source ?? fromRoot(resolve(dirname(context.filename), specifier));
      if (![folder, ...ARROWS[folder]].some((allowed) => isUnder(target, allowed))) {
        context.report({ node, messageId: "arrow", data: { folder, target } });
      }
    }

    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};
