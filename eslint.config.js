import { pathToFileURL } from "node:url";
import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import tseslint from "typescript-eslint";

/** The folders of `src`, top to bottom. A folder imports only from the rows below its own. */
const layers = [
  ["entries"],
  ["cli"],
  ["matrix-sdk-crypto"],
  ["migrate", "conformance"],
  ["matrix/client"],
  ["matrix/machine"],
  ["matrix/formats"],
  ["device", "compat"],
  ["storage"],
  ["olm", "megolm", "sas", "pk", "ecies"],
  ["pickle"],
  ["codec", "parts"],
  ["crypto"],
  ["state", "encoding"],
];

const mayUseNode = ["src/cli/**", "src/entries/cli.ts", "src/crypto/engines/node*.ts"];

/** Resolves each relative import, so that the direction holds at any depth of folder. */
const importDirection = {
  create(context) {
    const src = new URL("src/", import.meta.url).pathname;
    const folderOf = (url) => /^(matrix\/)?[^/]*/.exec(url.pathname.slice(src.length))[0];
    const rowOf = (folder) =>
      folder === "errors.js" || folder === "errors.ts"
        ? layers.length
        : layers.findIndex((row) => row.includes(folder));
    const file = pathToFileURL(context.filename);
    const own = folderOf(file);
    const check = ({ source }) => {
      const name = source?.value;
      if (typeof name !== "string") return;
      const isPrimitive = name === "#engine" || name.startsWith("@noble/");
      if (!isPrimitive && !name.startsWith(".")) return;
      const target = isPrimitive ? "crypto" : folderOf(new URL(name, file));
      if (target === own) return;
      if (rowOf(own) < 0 || rowOf(target) <= rowOf(own) || (own === "codec" && target === "crypto")) {
        context.report({ node: source, message: `${own} may not import from ${target}: see docs/architecture.md.` });
      }
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportNamedDeclaration: check,
      ExportAllDeclaration: check,
    };
  },
};

export default defineConfig(
  { ignores: ["**/dist", "coverage", "**/target"] },
  js.configs.recommended,
  {
    files: ["src/**/*.ts"],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    plugins: { layout: { rules: { "import-direction": importDirection } } },
    rules: {
      "layout/import-direction": "error",
      "@typescript-eslint/consistent-type-assertions": ["error", { assertionStyle: "never" }],
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      eqeqeq: "error",
      "no-eval": "error",
      "no-new-func": "error",
    },
  },
  {
    // Hermes, browsers and Jest's jsdom each lack some of these.
    files: ["src/**/*.ts"],
    ignores: mayUseNode,
    rules: {
      "no-restricted-globals": [
        "error",
        "Buffer",
        "TextEncoder",
        "TextDecoder",
        "atob",
        "btoa",
        "process",
        "WebAssembly",
        "WeakRef",
        "structuredClone",
      ],
      "no-restricted-imports": ["error", { patterns: ["node:*"] }],
      "no-restricted-properties": ["error", { property: "at" }, { object: "Math", property: "random" }],
    },
  },
  {
    ignores: ["src/**"],
    files: ["**/*.{ts,js,mjs,cjs}"],
    extends: [tseslint.configs.recommended],
    languageOptions: { globals: { ...globals.node, ...globals.browser } },
  },
  { files: ["**/*.cjs"], rules: { "@typescript-eslint/no-require-imports": "off" } },
);
