"""A python-olm peer. It speaks the protocol of ../README.md."""

import json
import sys

import olm

objects = []


def keep(created):
    objects.append(created)
    return len(objects) - 1


def pickle_key(request):
    if request["format"] != "libolm":
        raise ValueError(f"the peer does not know {request['format']}")
    return request["key"]


def create_inbound_session(account, request):
    message = olm.OlmPreKeyMessage(request["body"])
    session = olm.InboundSession(account, message, request["identityKey"])
    text = session.decrypt(message)
    account.remove_one_time_keys(session)
    return {"session": keep(session), "text": text}


def encrypt(session, request):
    message = session.encrypt(request["text"])
    if isinstance(session, olm.OutboundGroupSession):
        return message
    return {"type": message.message_type, "body": message.ciphertext}


def decrypt(session, request):
    if isinstance(session, olm.InboundGroupSession):
        text, index = session.decrypt(request["body"])
        return {"text": text, "index": index}
    message_class = olm.OlmMessage if request["type"] else olm.OlmPreKeyMessage
    return session.decrypt(message_class(request["body"]))


OPERATIONS = {
    "createAccount": lambda _, r: keep(olm.Account()),
    "createGroupSession": lambda _, r: keep(olm.OutboundGroupSession()),
    "fromSessionKey": lambda _, r: keep(olm.InboundGroupSession(r["sessionKey"])),
    "fromExport": lambda _, r: keep(olm.InboundGroupSession.import_session(r["exported"])),
    "unpickle": lambda _, r: keep(getattr(olm, r["kind"]).from_pickle(r["pickle"].encode(), pickle_key(r))),
    "pickle": lambda o, r: o.pickle(pickle_key(r)).decode(),
    "identityKeys": lambda o, r: o.identity_keys,
    "sign": lambda o, r: o.sign(r["text"]),
    "generateOneTimeKeys": lambda o, r: o.generate_one_time_keys(r["count"]),
    "oneTimeKeys": lambda o, r: o.one_time_keys["curve25519"],
    "generateFallbackKey": lambda o, r: o.generate_fallback_key(),
    "fallbackKey": lambda o, r: o.fallback_key["curve25519"],
    "forgetOldFallbackKey": lambda o, r: o.forget_old_fallback_key(),
    "markKeysAsPublished": lambda o, r: o.mark_keys_as_published(),
    "createOutboundSession": lambda o, r: keep(olm.OutboundSession(o, r["identityKey"], r["oneTimeKey"])),
    "createInboundSession": create_inbound_session,
    "id": lambda o, r: o.id,
    "sessionKey": lambda o, r: o.session_key,
    "encrypt": encrypt,
    "decrypt": decrypt,
    "exportAt": lambda o, r: o.export_session(r["index"]),
}

for line in sys.stdin.buffer:
    request = json.loads(line)
    try:
        target = objects[request["self"]] if "self" in request else None
        reply = {"result": OPERATIONS[request["op"]](target, request)}
    except Exception as error:
        reply = {"error": f"{type(error).__name__}: {error}"}
    print(json.dumps(reply), flush=True)
