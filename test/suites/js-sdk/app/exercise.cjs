/** Gives back "Grüße\0" on compat. Real libolm has no classes before `init`, and would cut the text short. */
module.exports = function exercise(Olm) {
  const [outbound, inbound] = [new Olm.OutboundGroupSession(), new Olm.InboundGroupSession()];
  outbound.create();
  inbound.create(outbound.session_key());
  return inbound.decrypt(outbound.encrypt("Grüße\0")).plaintext;
};
