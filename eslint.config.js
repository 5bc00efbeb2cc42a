import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import typescript from "typescript-eslint";
import { importArrows } from "./scripts/import-arrows.js";

export default defineConfig(
  { ignores: ["dist", ".tools", "docs", "reference", "tests/**/fixtures"] },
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
