import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import typescript from "typescript-eslint";
import { importArrows } from "./scripts/import-arrows.js";

/**
 * Matches `const [a, b] = [x, y]`, which builds an array only to take it apart. A swap is an assignment, and does not
 * match. Nor does an array with a spread, or the coordinates of a block: `[t.bid(0), t.bid(1)]`.
 */
const JOINED_DECLARATIONS =
  'VariableDeclarator[id.type="ArrayPattern"] > ArrayExpression.init' +
  ':not(:has(> SpreadElement)):has(> :not(CallExpression[callee.property.name="bid"]))';

export default defineConfig(
  { ignores: ["**/dist", ".tools", "docs", "reference", "tests/**/fixtures"] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    plugins: { tilec: { rules: { "import-arrows": importArrows } } },
    rules: {
      "tilec/import-arrows": "error",
      "prefer-const": ["error", { destructuring: "all" }],
      "no-undef": "off",
      "@typescript-eslint/no-unused-vars": [
        "error",
        { argsIgnorePattern: "^_", varsIgnorePattern: "^_$", ignoreRestSiblings: true },
      ],
    },
  },
  {
    // Examples, and the kernels compared with Triton's, may name a shape in one line: `[M, N, K] = [200, 136, 72]`.
    ignores: ["tests/**", "examples/**", "bench/pairs/kernels/**"],
    rules: {
      "no-restricted-syntax": ["error", { selector: JOINED_DECLARATIONS, message: "Give each its own declaration." }],
    },
  },
  {
    // Tests of the language hold code that is odd on purpose.
    files: ["tests/**"],
    rules: {
      "no-constant-condition": "off",
      "no-fallthrough": "off",
      "no-var": "off",
      "@typescript-eslint/no-explicit-any": "off",
      "@typescript-eslint/no-unused-expressions": "off",
      "@typescript-eslint/no-unsafe-function-type": "off",
    },
  },
);
