/** An ESLint rule that holds the direction of imports between the top-level folders, and the rooms of compiler/. */
import { dirname, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { LIBRARY_ENTRIES } from "./entries.js";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** What each folder may import besides itself. A subfolder that is listed is no part of the folder around it. */
const ARROWS = {
  core: [],
  compiler: ["core"],
  // It knows nothing of the compiler, so that it can judge it.
  simulator: ["core"],
  runtime: ["core", "compiler", "simulator"],
  stdlib: ["core", "compiler"],
  "stdlib/registry": ["core", "compiler", "runtime"],
  "stdlib/files": ["core", "compiler", "runtime"],
  "stdlib/ops": ["core", "compiler", "runtime", "stdlib", "stdlib/registry", "stdlib/files"],
  cli: ["core", "compiler", "simulator", "runtime", "stdlib", "stdlib/registry", "stdlib/files", "stdlib/ops"],
  examples: [],
};

/**
 * The rooms of compiler/, from the bottom up. A room may import itself and the rooms before it, less those in `except`.
 * A file is in the room with the longest path that matches. A star makes a room of each folder that it stands for.
 */
const ROOMS = [
  { paths: ["inspector.ts"] },
  { paths: ["diagnostics/"] },
  { paths: ["signature.ts", "argument-paths.ts"] },
  { paths: ["artifact.ts"] },
  { paths: ["size-limits.ts"] },
  { paths: ["api/"] },
  { paths: ["ir/"] },
  { paths: ["layout/"] },
  { paths: ["target.ts"] },
  // The frontend ends with this pass. The others come later, because legalising traces the prelude.
  { paths: ["passes/dead-code.ts"] },
  { paths: ["frontend/"] },
  { paths: ["prelude/"] },
  { paths: ["passes/"] },
  { paths: ["interpreter/"] },
  { paths: ["thread/"] },
  { paths: ["llvm/"] },
  { paths: ["cpu/"] },
  { paths: ["gpu/target.ts", "gpu/instructions.ts"] },
  { paths: ["gpu/block/"] },
  { paths: ["gpu/passes/"] },
  // Emission decides nothing, so all that it needs is in the block IR.
  { paths: ["gpu/emit/"], except: ["gpu/passes/"] },
  { paths: ["gpu/generate.ts"] },
  // A vendor is a description and a printer, and knows nothing of how the lowering uses them.
  { paths: ["targets/*/"], except: ["gpu/block/", "gpu/passes/", "gpu/emit/", "gpu/generate.ts"] },
  { paths: ["targets/index.ts"] },
  { paths: ["compile.ts"] },
];

/** These are slow to load, so the library takes them on first use, through core/. */
const LAZY_PACKAGES = ["typescript", "koffi", "esbuild"];

const fromRoot = (path) => relative(ROOT, path).split(sep).join("/");
const folderOf = (path) => Object.keys(ARROWS).findLast((folder) => path.startsWith(`${folder}/`));

/** The room of a file of compiler/, if it has one. `name` is the path that matched, with any star filled in. */
function roomOf(file) {
  const matches = ROOMS.flatMap(({ paths, except = [] }, level) =>
    paths.flatMap((path) => {
      const pattern = path.replaceAll(".", "\\.").replace("*", "[^/]+");
      const name = new RegExp(`(?<=^compiler/)${pattern}`).exec(file)?.[0];
      return name === undefined ? [] : [{ name, level, except, starred: path.includes("*") }];
    }),
  );
  return matches.sort((a, b) => b.name.length - a.name.length)[0];
}

function mayImportRoom(from, to) {
  if (from.level === to.level) return !from.starred || from.name === to.name;
  return to.level < from.level && !from.except.includes(to.name);
}

export const importArrows = {
  meta: {
    type: "problem",
    messages: {
      arrow: "{{folder}}/ may not import {{target}}.",
      room: "compiler/{{from}} may not import compiler/{{to}}. See ROOMS in scripts/import-arrows.js.",
      roomless: "{{file}} is in no room. Move it into one, or add one to ROOMS in scripts/import-arrows.js.",
      eager: "Importing {{specifier}} would load it with tilec. Import its types, and load it on first use.",
    },
  },
  create(context) {
    const file = fromRoot(context.filename);
    const folder = folderOf(file);
    if (!folder) return {};
    const room = roomOf(file);

    function checkRooms(node, target) {
      const other = roomOf(target);
      if (!other) context.report({ node, messageId: "roomless", data: { file: target } });
      else if (!mayImportRoom(room, other)) {
        context.report({ node, messageId: "room", data: { from: room.name, to: other.name } });
      }
    }

    function check(node) {
      const specifier = node.source?.value;
      if (typeof specifier !== "string") return;
      // The examples are applications, and no part of what `import "tilec"` loads.
      const isLazy = LAZY_PACKAGES.includes(specifier) && folder !== "examples";
      if (isLazy && node.type === "ImportDeclaration" && node.importKind !== "type") {
        context.report({ node, messageId: "eager", data: { specifier } });
      }
      const entry = LIBRARY_ENTRIES.find((candidate) => candidate.specifier === specifier);
      if (entry ? folder === "examples" : !specifier.startsWith(".")) return;
      const target = entry?.source ?? fromRoot(resolve(dirname(context.filename), specifier)).replace(/\.js$/, ".ts");
      const targetFolder = folderOf(target);
      if (targetFolder !== folder && !ARROWS[folder].includes(targetFolder)) {
        context.report({ node, messageId: "arrow", data: { folder, target } });
      } else if (room && targetFolder === "compiler") {
        checkRooms(node, target);
      }
    }

    return {
      Program(node) {
        if (folder === "compiler" && !room) context.report({ node, messageId: "roomless", data: { file } });
      },
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
      TSImportType: check,
    };
  },
};
