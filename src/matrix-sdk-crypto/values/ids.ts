// Matrix's identifiers, as lenient as the original: it has to take whatever servers have ever handed out.
import { requireString } from "../../encoding/arguments.js";
import { OlmError, orRefusal } from "../../errors.js";
import { requireInstance, requireInstances } from "../arguments.js";
import { DeviceKeyAlgorithmName } from "../enums.js";
import { Freeable } from "../freeable.js";

const SERVER_NAME = /^([a-z\d.-]+|\[[\da-f:.]*:[\da-f:.]*\])(?::(\+?\d+))?$/i;
const IPV4 = /^((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(\.(?!$)|$)){4}$/;

const malformed = (name: string, fault: string) => new OlmError("INVALID_ARGUMENT", `${name} ${fault}`);

/** What lies between the sigil and the first colon, and what follows that colon. */
function partsOf(id: unknown, sigil: string, name: string): { localpart: string; server: string | undefined } {
  const text = requireString(id, name);
  if (!text.startsWith(sigil)) throw malformed(name, `must start with "${sigil}"`);
  const colon = text.indexOf(":");
  return colon < 0
    ? { localpart: text.slice(1), server: undefined }
    : { localpart: text.slice(1, colon), server: text.slice(colon + 1) };
}

/** A host, with or without a port. */
export class ServerName extends Freeable {
  readonly #host: string;
  readonly #port: number | undefined;

  constructor(name: string) {
    super();
    const [, host, port] = SERVER_NAME.exec(requireString(name, "A server name")) ?? [];
    if (host === undefined || Number(port) > 0xffff) {
      throw malformed("A server name", "must be a domain name or an IP address, with or without a port");
    }
    this.#host = host;
    this.#port = port === undefined ? undefined : Number(port);
  }

  get host(): string {
    return this.#host;
  }

  get port(): number | undefined {
    return this.#port;
  }

  isIpLiteral(): boolean {
    return this.#host.startsWith("[") || IPV4.test(this.#host);
  }
}

/** `@localpart:server`. Passing one to a method never uses it up. */
export class UserId extends Freeable {
  readonly #id: string;
  readonly #localpart: string;
  readonly #serverName: ServerName;

  constructor(id: string) {
    super();
    const { localpart, server } = partsOf(id, "@", "A user id");
    if (server === undefined) throw malformed("A user id", "must have a colon and a server name");
    if (localpart.includes("\0")) throw malformed("A user id", "must not hold a NUL");
    this.#id = id;
    this.#localpart = localpart;
    this.#serverName = new ServerName(server);
  }

  get localpart(): string {
    return this.#localpart;
  }

  get serverName(): ServerName {
    return this.#serverName;
  }

  /** Whether it has characters that only older versions of the specification allowed. */
  isHistorical(): boolean {
    return this.#id.length <= 255 && /^[!-~]+$/.test(this.#localpart) && /[^a-z\d._=/+-]/.test(this.#localpart);
  }

  clone(): UserId {
    return new UserId(this.#id);
  }

  override toString(): string {
    return this.#id;
  }
}

/** Any string. */
export class DeviceId extends Freeable {
  readonly #id: string;

  constructor(id: string) {
    super();
    this.#id = requireString(id, "A device id");
  }

  override toString(): string {
    return this.#id;
  }
}

/** `!opaque`. */
export class RoomId extends Freeable {
  readonly #id: string;

  constructor(id: string) {
    super();
    partsOf(id, "!", "A room id");
    if (id.includes("\0")) throw malformed("A room id", "must not hold a NUL");
    this.#id = id;
  }

  override toString(): string {
    return this.#id;
  }
}

/** `$opaque`, or `$localpart:server` in the oldest rooms. */
export class EventId extends Freeable {
  readonly #id: string;
  readonly #localpart: string;
  readonly #serverName: ServerName | undefined;

  constructor(id: string) {
    super();
    const { localpart, server } = partsOf(id, "$", "An event id");
    this.#id = id;
    this.#localpart = localpart;
    this.#serverName = server === undefined ? undefined : new ServerName(server);
  }

  get localpart(): string {
    return this.#localpart;
  }

  get serverName(): ServerName | undefined {
    return this.#serverName;
  }

  override toString(): string {
    return this.#id;
  }
}

/** The part of a {@link DeviceKeyId} before its colon. */
export class DeviceKeyAlgorithm extends Freeable {
  readonly #text: string;

  /** @internal */
  constructor(text: string) {
    super();
    this.#text = text;
  }

  get name(): DeviceKeyAlgorithmName {
    if (this.#text === "ed25519") return DeviceKeyAlgorithmName.Ed25519;
    return this.#text === "curve25519" ? DeviceKeyAlgorithmName.Curve25519 : DeviceKeyAlgorithmName.Unknown;
  }

  override toString(): string {
    return this.#text;
  }
}

/** `algorithm:deviceId`. */
export class DeviceKeyId extends Freeable {
  readonly #id: string;

  constructor(id: string) {
    super();
    if (requireString(id, "A key id").indexOf(":") < 1)
      throw malformed("A key id", "must start with an algorithm and a colon");
    this.#id = id;
  }

  get algorithm(): DeviceKeyAlgorithm {
    return new DeviceKeyAlgorithm(this.#id.slice(0, this.#id.indexOf(":")));
  }

  get deviceId(): DeviceId {
    return new DeviceId(this.#id.slice(this.#id.indexOf(":") + 1));
  }

  override toString(): string {
    return this.#id;
  }
}

/** For ids that come from the server, which the machine takes in any form. */
export const isUserId = (id: unknown): boolean =>
  typeof id === "string" && orRefusal(() => new UserId(id)) instanceof UserId;

export const userIdOf = (id: unknown): string => requireInstance(id, UserId, "The user id").toString();
export const userIdsOf = (ids: unknown): string[] => requireInstances(ids, UserId, "the users").map(String);
export const deviceIdOf = (id: unknown): string => requireInstance(id, DeviceId, "The device id").toString();
export const roomIdOf = (id: unknown): string => requireInstance(id, RoomId, "The room id").toString();
