// A goolm peer. It speaks the protocol of ../README.md; the api_*.go files bridge the releases' differences.
package main

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"

	"maunium.net/go/mautrix/crypto/goolm/account"
	"maunium.net/go/mautrix/crypto/goolm/session"
	"maunium.net/go/mautrix/id"
)

type request struct {
	Op, Kind, Format, Pickle, Key, Text, Body, SessionKey, Exported string
	IdentityKey, OneTimeKey                                         id.Curve25519
	Type                                                            id.OlmMsgType
	Self                                                            int
	Count                                                           uint
	Index                                                           uint32
}

type fields = map[string]any

type pickler interface {
	Pickle(key []byte) ([]byte, error)
	Unpickle(pickle, key []byte) error
}

// Only the releases before 0.27 have these.
type jsonPickler interface {
	PickleAsJSON(key []byte) ([]byte, error)
	UnpickleAsJSON(pickle, key []byte) error
}

var objects []pickler

func keep(object pickler) int {
	objects = append(objects, object)
	return len(objects) - 1
}

// Errors travel as panics, which answer turns into replies.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func unknown(what string) error {
	return fmt.Errorf("the peer does not know %q", what)
}

func unpickle(r request) pickler {
	object := map[string]pickler{
		"Account":              &account.Account{},
		"Session":              session.NewOlmSession(),
		"OutboundGroupSession": &session.MegolmOutboundSession{},
		"InboundGroupSession":  &session.MegolmInboundSession{},
	}[r.Kind]
	switch r.Format {
	case "libolm":
		check(object.Unpickle([]byte(r.Pickle), []byte(r.Key)))
	case "goolm-json":
		check(object.(jsonPickler).UnpickleAsJSON([]byte(r.Pickle), []byte(r.Key)))
	default:
		panic(unknown(r.Format))
	}
	return object
}

func pickle(object pickler, r request) []byte {
	switch r.Format {
	case "libolm":
		return must(object.Pickle([]byte(r.Key)))
	case "goolm-json":
		return must(object.(jsonPickler).PickleAsJSON([]byte(r.Key)))
	}
	panic(unknown(r.Format))
}

func onAccount(a *account.Account, r request) any {
	switch r.Op {
	case "identityKeys":
		return json.RawMessage(must(a.IdentityKeysJSON()))
	case "sign":
		return signatureText(must(a.Sign([]byte(r.Text))))
	case "generateOneTimeKeys":
		check(generateOneTimeKeys(a, r.Count))
	case "oneTimeKeys":
		return oneTimeKeys(a)
	case "generateFallbackKey":
		check(generateFallbackKey(a))
	case "fallbackKey":
		return a.FallbackKeyUnpublished()
	case "forgetOldFallbackKey":
		a.ForgetOldFallbackKey()
	case "markKeysAsPublished":
		a.MarkKeysAsPublished()
	case "createOutboundSession":
		return keep(must(a.NewOutboundSession(r.IdentityKey, r.OneTimeKey)))
	case "createInboundSession":
		s := inboundSession(a, r.IdentityKey, r.Body)
		text := must(decrypt(s, id.OlmMsgTypePreKey, r.Body))
		a.RemoveOneTimeKeys(s)
		return fields{"session": keep(s), "text": string(text)}
	default:
		panic(unknown(r.Op))
	}
	return nil
}

// Some releases return the signature's 64 bytes, others its base64.
func signatureText(signature []byte) string {
	if len(signature) == 64 {
		return base64.RawStdEncoding.EncodeToString(signature)
	}
	return string(signature)
}

func onSession(s *session.OlmSession, r request) any {
	switch r.Op {
	case "id":
		return s.ID()
	case "encrypt":
		messageType, body, err := encrypt(s, r.Text)
		check(err)
		return fields{"type": messageType, "body": string(body)}
	case "decrypt":
		return string(must(decrypt(s, r.Type, r.Body)))
	}
	panic(unknown(r.Op))
}

func onOutboundGroupSession(s *session.MegolmOutboundSession, r request) any {
	switch r.Op {
	case "id":
		return groupSessionID(s)
	case "sessionKey":
		return string(must(s.SessionSharingMessage()))
	case "encrypt":
		return string(must(s.Encrypt([]byte(r.Text))))
	}
	panic(unknown(r.Op))
}

func onInboundGroupSession(s *session.MegolmInboundSession, r request) any {
	switch r.Op {
	case "id":
		return groupSessionID(s)
	case "decrypt":
		text, index, err := s.Decrypt([]byte(r.Body))
		check(err)
		return fields{"text": string(text), "index": index}
	case "exportAt":
		return string(must(exportAt(s, r.Index)))
	}
	panic(unknown(r.Op))
}

func run(r request) any {
	switch r.Op {
	case "createAccount":
		return keep(must(newAccount()))
	case "createGroupSession":
		return keep(must(session.NewMegolmOutboundSession()))
	case "fromSessionKey":
		return keep(must(session.NewMegolmInboundSession([]byte(r.SessionKey))))
	case "fromExport":
		return keep(must(session.NewMegolmInboundSessionFromExport([]byte(r.Exported))))
	case "unpickle":
		return keep(unpickle(r))
	case "pickle":
		return string(pickle(objects[r.Self], r))
	}
	switch object := objects[r.Self].(type) {
	case *account.Account:
		return onAccount(object, r)
	case *session.OlmSession:
		return onSession(object, r)
	case *session.MegolmOutboundSession:
		return onOutboundGroupSession(object, r)
	case *session.MegolmInboundSession:
		return onInboundGroupSession(object, r)
	}
	panic(unknown(r.Op))
}

func answer(r request) (reply fields) {
	defer func() {
		if cause := recover(); cause != nil {
			reply = fields{"error": fmt.Sprint(cause)}
		}
	}()
	return fields{"result": run(r)}
}

func main() {
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var r request
		if err := in.Decode(&r); err == io.EOF {
			return
		} else if err != nil {
			log.Fatal(err)
		}
		check(out.Encode(answer(r)))
	}
}
