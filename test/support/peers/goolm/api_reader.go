//go:build api_reader

// In 0.18 and 0.21 the calls that make keys take a random source; nil is the system's.

package main

import "maunium.net/go/mautrix/crypto/goolm/account"

func newAccount() (*account.Account, error)                    { return account.NewAccount(nil) }
func generateOneTimeKeys(a *account.Account, count uint) error { return a.GenOneTimeKeys(nil, count) }
func generateFallbackKey(a *account.Account) error             { return a.GenFallbackKey(nil) }
