package main

import (
	"encoding/json"
	"flag"
	"os"
	"strconv"
	"testing"
)

var path = flag.String("vectors", "../../messages/schemas/client_vectors.json", "the test vectors")

type vectors struct {
	Hashes []struct {
		UserID string `json:"user_id"`
		Hash   uint32
	}
	Suites []struct {
		Name    string
		Opening Opening
		Table   json.RawMessage
		Cases   []struct {
			Why, Campaign, Context string
			UserID                 string `json:"user_id"`
			Random                 float64
			Offer                  Offer
		}
	}
	Refused []struct {
		Why   string
		Table json.RawMessage
	}
	Population struct {
		Prefix     string
		Count, Sum int
		Holdout    float64
		HeldOut    int `json:"held_out"`
	}
}

func load(t *testing.T) (all vectors) {
	data, err := os.ReadFile(*path)
	if err == nil {
		err = json.Unmarshal(data, &all)
	}
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func TestHashes(t *testing.T) {
	for _, want := range load(t).Hashes {
		if got := Hash(want.UserID); got != want.Hash {
			t.Errorf("%q: got %d, want %d", want.UserID, got, want.Hash)
		}
	}
}

func TestOffers(t *testing.T) {
	checked := 0
	for _, suite := range load(t).Suites {
		table, err := EmptyTable(suite.Opening), error(nil)
		if string(suite.Table) != "null" {
			table, err = ParseTable(suite.Table, suite.Opening)
		}
		if err != nil {
			t.Fatalf("%s: %v", suite.Name, err)
		}
		for _, c := range suite.Cases {
			if got := table.Offer(c.Campaign, c.Context, c.UserID, c.Random); got != c.Offer {
				t.Errorf("%s, %s, user %q: got %v, want %v", suite.Name, c.Why, c.UserID, got, c.Offer)
			}
			checked++
		}
	}
	t.Logf("checked %d offers", checked)
}

func TestRefusedTables(t *testing.T) {
	for _, bad := range load(t).Refused {
		if _, err := ParseTable(bad.Table, Opening{}); err == nil {
			t.Errorf("took a table with %s", bad.Why)
		}
	}
}

func TestPopulation(t *testing.T) {
	want := load(t).Population
	table := EmptyTable(Opening{Bid: 1, Holdout: want.Holdout})
	heldOut, sum := 0, 0
	for n := range want.Count {
		if table.Offer("", "news", want.Prefix+strconv.Itoa(n), 0).Holdout {
			heldOut, sum = heldOut+1, sum+n
		}
	}
	if want.Count == 0 || heldOut != want.HeldOut || sum != want.Sum {
		t.Errorf("held out %d with a sum of %d, want %d and %d", heldOut, sum, want.HeldOut, want.Sum)
	}
}
