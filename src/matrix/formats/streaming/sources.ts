// The sources and sinks through which attachments and key files stream.
import { invalidArgument, isBytes, isIterable, isRecord, requireBytes } from "../../../encoding/arguments.js";
import type { Bytes } from "../../../encoding/bytes.js";

/** Chunks of any size: an array, a generator, a Node stream or a web stream. */
export type ByteSource = Iterable<Uint8Array> | AsyncIterable<Uint8Array> | ReadableStream<Uint8Array>;

/** Takes a chunk, and may keep it. If it returns a promise, no more is read until that resolves. */
export type ByteSink = (chunk: Bytes) => unknown;

/** The source's bytes in views of at most `maxLength`, so that a large chunk costs no more memory than small ones. */
export async function* piecesOf(source: ByteSource, maxLength: number): AsyncGenerator<Uint8Array, void> {
  for await (const chunk of chunksOf(source)) {
    requireBytes(chunk, "Each chunk");
    for (let start = 0; start < chunk.length; start += maxLength) yield chunk.subarray(start, start + maxLength);
  }
}

async function* chunksOf(source: ByteSource): AsyncGenerator<Uint8Array> {
  if (isBytes(source) || !(isIterable(source) || (isRecord(source) && "getReader" in source))) {
    throw invalidArgument("The source", "a stream or iterable of Uint8Array chunks", source);
  }
  if (!("getReader" in source)) {
    yield* source;
    return;
  }
  // Not every browser's streams are iterable.
  const reader = source.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    await reader.cancel();
  }
}
