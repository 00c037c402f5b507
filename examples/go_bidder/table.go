package main

// The rules of docs/bidders.md, "The client's rules". Nothing here does input or output.

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"strings"
	"time"
)

const padding = " \t\r\n\x00\u00a0\u2009\u200b\u202f\u3000\ufeff"

// Row has the fields of a table's row that a bidder needs.
type Row struct {
	Campaign   string    `json:"campaign"`
	Context    string    `json:"context"`
	Time       time.Time `json:"time"`
	Bid        float64   `json:"bid"`
	BidChoices []float64 `json:"bid_choices"`
	Holdout    float64   `json:"holdout"`
}

// Opening is what applies where there is no row.
type Opening struct{ Bid, Holdout float64 }

// Offer is what to bid in one auction. Log Holdout with the bid.
type Offer struct {
	Bid     float64
	Holdout bool
}

type key struct{ campaign, context string }

// Table never changes once it is made, so any goroutine may read it.
type Table struct {
	Time    time.Time
	rows    map[key]Row
	opening Row
}

// EmptyTable offers the opening bid in every auction.
func EmptyTable(opening Opening) *Table {
	row := Row{BidChoices: []float64{opening.Bid}, Holdout: opening.Holdout}
	return &Table{rows: map[key]Row{}, opening: row}
}

// ParseTable reads the body of GET /table. One bad row refuses it all.
func ParseTable(body []byte, opening Opening) (*Table, error) {
	var parsed struct{ Rows []Row }
	if err := json.Unmarshal(body, &parsed); err != nil {
		return nil, err
	}
	if len(parsed.Rows) == 0 {
		return nil, errors.New("the table has no rows")
	}
	table := EmptyTable(opening)
	for _, row := range parsed.Rows {
		if len(row.BidChoices) == 0 {
			row.BidChoices = []float64{row.Bid}
		}
		if row.Time.IsZero() || slices.Min(row.BidChoices) < 0 || row.Holdout < 0 || row.Holdout >= 1 {
			return nil, fmt.Errorf("the row for %q is not sound", row.Context)
		}
		table.rows[key{row.Campaign, row.Context}] = row
		if !row.Time.Before(table.Time) {
			table.Time, table.opening.Holdout = row.Time, row.Holdout
		}
	}
	return table, nil
}

// Offer draws a bid. random is uniform in [0, 1), and fresh for each auction.
func (t *Table) Offer(campaign, context, userID string, random float64) Offer {
	row := t.find(canonical(campaign), canonical(context))
	if float64(Hash(userID)) < math.RoundToEven(row.Holdout*(1<<32)) && isUser(userID) {
		return Offer{Bid: 0, Holdout: true}
	}
	return Offer{Bid: row.BidChoices[int(random*float64(len(row.BidChoices)))]}
}

// Hash places a user. It never changes, or the held-out users would.
func Hash(userID string) uint32 {
	return crc32.ChecksumIEEE([]byte(userID)) * 0x9E3779B1
}

func (t *Table) find(campaign, context string) Row {
	if campaign == "" {
		campaign = "default"
	}
	for _, name := range [...]string{context, "*"} {
		if row, ok := t.rows[key{campaign, name}]; ok {
			return row
		}
	}
	return t.opening
}

// The standard library cannot compose accents. If your names may come decomposed, also pass them
// through norm.NFC of golang.org/x/text, or they will get the bids of the * row.
func canonical(name string) string {
	return strings.ReplaceAll(strings.Trim(name, padding), "\u00a0", " ")
}
