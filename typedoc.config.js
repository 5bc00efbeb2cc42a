/** `npm run docs` makes the API reference from the comments, and fails if a public name or member has none. */
import { Application, Comment, Converter, ReflectionKind } from "typedoc";
import { LIBRARY_ENTRIES } from "./scripts/entries.js";

/** These only map each name to a type, so a comment on a member could only repeat it. */
const TABLES = ["HostArrays", "ElementOfTag"];

/**
 * Asks for no comment on the members of `TABLES`, or of a type with no name, such as the `{ values, indices }` that
 * `topk` gives. Most of those types are inferred, so the comment of the name that has the type explains them. TypeDoc
 * has no option for this, so such a member gets a stand-in comment until the validation is over.
 *
 * @param {Application} app
 */
function excuseUnnamedTypes(app) {
  const isExcused = ({ parent }) => parent.kindOf(ReflectionKind.TypeLiteral) || TABLES.includes(parent.name);
  let excused = [];
  app.converter.on(Converter.EVENT_END, ({ project }) => {
    const members = project.getReflectionsByKind(ReflectionKind.Property | ReflectionKind.Method);
    excused = members.filter((member) => isExcused(member) && !member.hasComment());
    for (const member of excused) member.comment = new Comment([{ kind: "text", text: "Excused" }]);
  });
  app.on(Application.EVENT_VALIDATE_PROJECT, () => {
    for (const member of excused) member.comment = undefined;
  });
}

/** @type {import("typedoc").TypeDocOptions} */
export default {
  entryPoints: LIBRARY_ENTRIES.map(({ source }) => source),
  tsconfig: "tsconfig.build.json",
  out: "reference",
  readme: "none",
  disableSources: true,
  // `npm run lint` checks the types.
  skipErrorChecking: true,
  excludeInternal: true,
  excludeExternals: true,
  plugin: [
    // A type that a public signature uses gets a page, and needs comments, even if it cannot be imported.
    "typedoc-plugin-missing-exports",
    excuseUnnamedTypes,
  ],
  internalModule: "not exported",
  validation: { notDocumented: true },
  requiredToBeDocumented: [
    "Module",
    "Variable",
    "Function",
    "Class",
    "Interface",
    "TypeAlias",
    "Property",
    "Method",
    "Accessor",
  ],
  treatWarningsAsErrors: true,
};
