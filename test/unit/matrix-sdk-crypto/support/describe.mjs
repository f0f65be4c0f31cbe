// Turns what either back end gives into plain data, so that the two can be compared.

/** The methods that only read. Any other is never called on a test's behalf. */
const READERS =
  /^(is[A-Z]|has[A-Z]|was[A-Z]|have[A-Z]|we[A-Z]|toString$|toBase64$|asJSON$|trusted$|identityNeedsUserApproval$|phase$|state$|cancelCode$|cancelledbyUs$|canBePresented$|reciprocated$|startedFromRequest$|timedOut$)/;

/** Every member of an object's class and its ancestors, by name. */
export function membersOf(prototype) {
  if (prototype === Object.prototype || prototype === Function.prototype) return {};
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype));
  const isPublic = ([name]) => !name.startsWith("__") && !["constructor", "prototype"].includes(name);
  return { ...membersOf(Object.getPrototypeOf(prototype)), ...Object.fromEntries(own.filter(isPublic)) };
}

/** `api` is the back end that made `value`. Of an instance, it reads the members that `original` has. */
export function describe(value, api, original) {
  const again = (inner) => describe(inner, api, original);
  if (value === null || typeof value !== "object" || value instanceof Date) return value;
  if (ArrayBuffer.isView(value)) return { [value.constructor.name]: [...value] };
  if (Array.isArray(value)) return value.map(again);
  if (value instanceof Map || value instanceof Set) return { [value.constructor.name]: [...value].map(again) };
  const name = Object.keys(original).find((name) => !name.startsWith("__") && api[name] === value.constructor);
  if (!name) return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, again(inner)]));
  const described = { class: name };
  for (const [member, { get }] of Object.entries(membersOf(original[name].prototype)).sort(([a], [b]) =>
    a < b ? -1 : 1,
  )) {
    if (get) described[member] = again(value[member]);
    else if (READERS.test(member)) described[member] = again(value[member]());
  }
  return described;
}

/** The result, or that it threw. The texts of errors are each back end's own. */
export function outcome(work, api, original) {
  try {
    return describe(work(api), api, original);
  } catch (error) {
    if (!(error instanceof Error) || error instanceof TypeError || error instanceof ReferenceError) throw error;
    return "throws";
  }
}
