module goolm-peer

go 1.26.0

require maunium.net/go/mautrix v0.23.2

require (
	filippo.io/edwards25519 v1.1.0 // indirect
	go.mau.fi/util v0.8.6 // indirect
	golang.org/x/crypto v0.36.0 // indirect
)
