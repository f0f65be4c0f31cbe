// Arguments: "olm-ts" or "libolm", a session key and a message. Prints the milliseconds that each first step takes.
const [library, key, message] = process.argv.slice(2);
const marks = [performance.now()];
const mark = () => marks.push(performance.now());

if (library === "libolm") {
  const { default: Olm } = await import("@matrix-org/olm");
  await Olm.init();
  mark();
  const session = new Olm.InboundGroupSession();
  session.create(key);
  session.decrypt(message);
  mark();
  new Olm.Account().create();
} else {
  const { Account, InboundGroupSession } = await import("olm-ts");
  mark();
  InboundGroupSession.fromSessionKey(key).decrypt(message);
  mark();
  Account.create();
}
mark();
console.log(JSON.stringify([...marks.slice(1).map((time, i) => time - marks[i]), marks[3] - marks[0]]));
