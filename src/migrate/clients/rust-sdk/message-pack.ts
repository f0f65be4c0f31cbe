import { OlmError } from "../../../errors.js";
import { oddRecord } from "../../fields.js";

export type Unpack = (bytes: Uint8Array) => unknown;

/** The library needs `TextDecoder` as it loads, so it is loaded only for a store that needs it. */
export async function loadMessagePack(): Promise<Unpack> {
  const { decode } = await import("@msgpack/msgpack").catch((cause: unknown) => {
    const fault = "The MessagePack library did not load: it needs import(), TextEncoder and TextDecoder";
    throw new OlmError("INVALID_STATE", fault, { cause });
  });
  return (bytes) => {
    try {
      // The library reserves an array at its stated length.
      return decode(bytes, { maxArrayLength: bytes.length });
    } catch {
      throw oddRecord("The value is not MessagePack");
    }
  };
}
