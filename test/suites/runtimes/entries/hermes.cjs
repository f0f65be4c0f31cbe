// React Native gets the CommonJS build, so the engine is required rather than imported.
require("../probe.mjs").probe(require("#engine").engine).then(print);
