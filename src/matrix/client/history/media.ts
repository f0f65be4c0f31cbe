// The application's access to the media repository, which a key bundle passes through.
import { invalidArgument, isBytes, optionOf, propertyOf } from "../../../encoding/arguments.js";
import { concatBytes, type Bytes } from "../../../encoding/bytes.js";
import { bundleTooLarge, MAX_BUNDLE_BYTES } from "../../formats/key-bundle.js";
import { piecesOf, type ByteSource } from "../../formats/streaming/sources.js";

export interface Media {
  /** Uploads encrypted bytes, and resolves to their `mxc://` address. */
  upload(data: Bytes): Promise<string>;
  /**
   * The address has been checked. Give a stream if you can, so that a file over the limit is never held whole.
   *
   * Give it a timeout, because `flush` waits for it.
   */
  download(url: string): Promise<Uint8Array | ByteSource>;
}

const isMedia = (value: unknown): value is Media =>
  ["upload", "download"].every((name) => typeof propertyOf(value, name) === "function");

export function mediaIn(options: unknown): Media | undefined {
  const media = optionOf(options, "media");
  if (media === undefined || isMedia(media)) return media;
  throw invalidArgument("options.media", "an object with the functions upload and download", media);
}

/** @throws {OlmError} `LIMIT_EXCEEDED`, having read no further than the limit. */
export async function downloadBundle(media: Media, url: string): Promise<Uint8Array> {
  const source = await media.download(url);
  if (isBytes(source)) return source;
  const pieces: Uint8Array[] = [];
  let length = 0;
  for await (const piece of piecesOf(source, MAX_BUNDLE_BYTES)) {
    length += piece.length;
    if (length > MAX_BUNDLE_BYTES) throw bundleTooLarge();
    // A stream may use its buffer again.
    pieces.push(new Uint8Array(piece));
  }
  return concatBytes(pieces);
}
