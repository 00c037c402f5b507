// A small OpenRTB bidder that polls bidlift's table, on the standard library alone.
//
//	go run . -server http://127.0.0.1:8080 -cache table.json > events.jsonl
//
//	POST /bid                     an OpenRTB bid request
//	GET  /win?auction=&price=     the exchange's win notice
//
// It writes each bid and win as a line of JSON, which `bidlift run` reads with
// --bid_filter event=bid --win_filter event=win.
package main

import (
	"cmp"
	"encoding/json"
	"flag"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"time"
)

// OpenRTB's prices are CPMs. The table's, and those in the log, are in the run's price_unit.
var unitsPerCPM = map[string]float64{
	"cpm": 1, "impression": 1e-3, "cpm_micros": 1e6, "impression_micros": 1e3,
}

type object = map[string]any

type bidRequest struct {
	ID   string
	Imp  []struct{ ID string }
	Site struct{ Domain string }
	User struct{ ID string }
}

type bidder struct {
	follower *Follower
	campaign string
	perCPM   float64
	events   *log.Logger
}

func (b bidder) bid(w http.ResponseWriter, r *http.Request) {
	var request bidRequest
	err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 1<<20)).Decode(&request)
	if err != nil || len(request.Imp) == 0 {
		http.Error(w, "not an OpenRTB bid request", http.StatusBadRequest)
		return
	}
	impression, user := request.Imp[0].ID, request.User.ID
	auction, context := request.ID+"-"+impression, cmp.Or(request.Site.Domain, "unknown")

	offer := b.follower.Table().Offer(b.campaign, context, user, rand.Float64())
	// An auction that we stay out of is logged too. It is part of the control group.
	b.record("bid", object{
		"auction_id": auction, "campaign": b.campaign, "context": context, "user_id": user,
		"bid": offer.Bid, "holdout": offer.Holdout,
	})
	if offer.Bid == 0 {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	notice := "http://" + r.Host + "/win?auction=" + url.QueryEscape(auction) + "&price=${AUCTION_PRICE}"
	bid := object{"id": auction, "impid": impression, "price": offer.Bid / b.perCPM, "nurl": notice}
	w.Header().Set("Content-Type", "application/json")
	json.NewEncoder(w).Encode(object{"id": request.ID, "seatbid": []object{{"bid": []object{bid}}}})
}

func (b bidder) win(w http.ResponseWriter, r *http.Request) {
	// A win counts even if its price cannot be read.
	event := object{"auction_id": r.FormValue("auction"), "price": r.FormValue("price")}
	if cpm, err := strconv.ParseFloat(r.FormValue("price"), 64); err == nil {
		event["price"] = strconv.FormatFloat(cpm*b.perCPM, 'f', -1, 64)
	}
	b.record("win", event)
	w.WriteHeader(http.StatusNoContent)
}

func (b bidder) record(kind string, event object) {
	event["event"], event["time"] = kind, time.Now().UnixMilli()
	line, _ := json.Marshal(event)
	b.events.Printf("%s", line)
}

func main() {
	follower := &Follower{Token: os.Getenv("BIDLIFT_TOKEN")}
	flag.StringVar(&follower.Cache, "cache", "", "a file that keeps the table for the next start")
	flag.Float64Var(&follower.Opening.Bid, "opening_bid", 0, "the bid where there is no row")
	flag.Float64Var(&follower.Opening.Holdout, "opening_holdout", 0, "the holdout before any row")
	server := flag.String("server", "http://127.0.0.1:8080", "the address of bidlift serve")
	unit := flag.String("price_unit", "cpm", "the run's price_unit, which the server checks")
	campaign := flag.String("campaign", "default", "the campaign to bid for")
	every := flag.Duration("poll_every", 10*time.Second, "how often to ask for the table")
	address := flag.String("listen", "127.0.0.1:8081", "where to take bid requests")
	flag.Parse()

	if unitsPerCPM[*unit] == 0 {
		log.Fatalf("%q is no price_unit", *unit)
	}
	follower.URL = *server + "/table?" + url.Values{"campaign": {*campaign}, "price_unit": {*unit}}.Encode()
	if err := follower.Start(*every); err != nil {
		log.Fatal(err)
	}
	b := bidder{follower, *campaign, unitsPerCPM[*unit], log.New(os.Stdout, "", 0)}
	http.HandleFunc("POST /bid", b.bid)
	http.HandleFunc("GET /win", b.win)
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("Bidding on http://%s", listener.Addr())
	log.Fatal((&http.Server{ReadTimeout: 5 * time.Second}).Serve(listener))
}
