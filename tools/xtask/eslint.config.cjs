const { configs } = require("@eslint/js");

const nodeGlobals = ["Buffer", "clearTimeout", "console", "process", "setTimeout"];

module.exports = [
  configs.recommended,
  {
    files: ["**/*.cjs"],
    languageOptions: { globals: Object.fromEntries(nodeGlobals.map((name) => [name, "readonly"])) },
  },
  // The type checker knows the browser's names.
  { files: ["runtime/access/console/*.js"], rules: { "no-undef": "off" } },
];
