//go:build !api_reader

package main

import "maunium.net/go/mautrix/crypto/goolm/account"

func newAccount() (*account.Account, error)                    { return account.NewAccount() }
func generateOneTimeKeys(a *account.Account, count uint) error { return a.GenOneTimeKeys(count) }
func generateFallbackKey(a *account.Account) error             { return a.GenFallbackKey() }
