const { configs } = require("@eslint/js");

const nodeGlobals = ["Buffer", "clearTimeout", "console", "process", "setTimeout"];

module.exports = [
  configs.recommended,
  {
    files: ["**/*.cjs"],
    languageOptions: { globals: Object.fromEntries(nodeGlobals.map((name) => [name, "readonly"])) },
  },
];
