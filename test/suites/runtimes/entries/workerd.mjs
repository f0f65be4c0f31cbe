import { engine } from "#engine";
import { probe } from "../probe.mjs";

// workerd gives no randomness until a handler runs.
export default {
  async test() {
    console.log(await probe(engine));
  },
};
