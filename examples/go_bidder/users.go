package main

// Which ids are no user's: docs/bidders.md, "The client's rules".

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	_ "embed"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"regexp"
	"strings"
)

//go:embed placeholders.txt
var placeholders string

var noUsers = withDigests(strings.Split(strings.TrimSuffix(placeholders, "\n"), "\n"))

var macro = regexp.MustCompile(`^(?:\$\{.*\}|\{\{.*\}\}|\{[A-Za-z_ ]+\}|\[[A-Za-z_ ]+\]|%%.+%%` +
	`|(?:\$|%(?:25)?24)?%(?:25)?[57][Bb][A-Za-z_]+%(?:25)?[57][Dd])$`)

func isUser(userID string) bool {
	id := strings.Trim(userID, padding)
	return !noUsers[id] && !macro.MatchString(id)
}

// A pipeline that hashes every id hashes the placeholders too.
func withDigests(ids []string) map[string]bool {
	all := map[string]bool{}
	for _, id := range append(ids, " ", "\n") {
		all[id] = true
		for _, digest := range []hash.Hash{md5.New(), sha1.New(), sha256.New(), sha512.New()} {
			digest.Write([]byte(id))
			digits := hex.EncodeToString(digest.Sum(nil))
			for _, prefix := range []string{"", "0x", `\x`} {
				all[prefix+digits], all[prefix+strings.ToUpper(digits)] = true, true
			}
			all[base64.StdEncoding.EncodeToString(digest.Sum(nil))] = true
		}
	}
	return all
}
