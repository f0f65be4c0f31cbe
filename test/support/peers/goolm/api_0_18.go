//go:build api_0_18

package main

import (
	"maunium.net/go/mautrix/crypto/goolm/account"
	"maunium.net/go/mautrix/crypto/goolm/session"
	"maunium.net/go/mautrix/id"
)

func oneTimeKeys(a *account.Account) map[string]id.Curve25519 {
	return a.OneTimeKeys()
}

func inboundSession(a *account.Account, identityKey id.Curve25519, body string) *session.OlmSession {
	return must(a.NewInboundSession(&identityKey, []byte(body)))
}

func encrypt(s *session.OlmSession, text string) (id.OlmMsgType, []byte, error) {
	return s.Encrypt([]byte(text), nil)
}

func decrypt(s *session.OlmSession, messageType id.OlmMsgType, body string) ([]byte, error) {
	return s.Decrypt([]byte(body), messageType)
}

func groupSessionID(s interface{ SessionID() id.SessionID }) id.SessionID {
	return s.SessionID()
}

func exportAt(s *session.MegolmInboundSession, index uint32) ([]byte, error) {
	return s.SessionExportMessage(index)
}
