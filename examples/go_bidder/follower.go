package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"
)

var client = http.Client{Timeout: 30 * time.Second}

// errRefused is a wrong token, unit or parameter, which waiting will not mend.
var errRefused = errors.New("the server refuses")

// Follower holds the last good table of `bidlift serve`, and keeps a copy for the next start.
type Follower struct {
	URL, Token, Cache string
	Opening           Opening

	table atomic.Pointer[Table]
	etag  string
}

// Start returns once the table is the server's, or else the cache's. It then polls for ever.
func (f *Follower) Start(every time.Duration) error {
	f.table.Store(EmptyTable(f.Opening))
	if err := f.readCache(); err != nil {
		return fmt.Errorf("%s is no cached table: %w", f.Cache, err)
	}
	err := f.fetch()
	if errors.Is(err, errRefused) {
		return err
	}
	go func() {
		for ; ; err = f.fetch() {
			if err != nil {
				log.Printf("No new table: %v. Bidding goes on from the rows at hand.", err)
			}
			time.Sleep(every)
		}
	}()
	return nil
}

// Table never waits, and is never nil after Start.
func (f *Follower) Table() *Table { return f.table.Load() }

func (f *Follower) fetch() error {
	// The client asks for gzip, and unpacks it, by itself.
	request, err := http.NewRequest(http.MethodGet, f.URL, nil)
	if err != nil {
		return err
	}
	if f.etag != "" {
		request.Header.Set("If-None-Match", f.etag)
	}
	if f.Token != "" {
		request.Header.Set("Authorization", "Bearer "+f.Token)
	}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	switch response.StatusCode {
	case http.StatusOK:
	case http.StatusNotModified:
		return nil
	case http.StatusBadRequest, http.StatusUnauthorized, http.StatusConflict:
		return fmt.Errorf("%w: %s", errRefused, bytes.TrimSpace(body))
	default:
		return fmt.Errorf("%s: %.200s", response.Status, bytes.TrimSpace(body))
	}
	table, err := ParseTable(body, f.Opening)
	if err != nil {
		return err
	}
	if err := f.writeCache(body); err != nil {
		log.Printf("Cannot write the cache: %v. A restart would use old bids.", err)
	}
	f.table.Store(table)
	f.etag = response.Header.Get("ETag")
	return nil
}

func (f *Follower) readCache() error {
	body, err := os.ReadFile(f.Cache)
	if f.Cache == "" || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	table, err := ParseTable(body, f.Opening)
	if err == nil {
		f.table.Store(table)
	}
	return err
}

// writeCache renames a finished file into place, so that a crash leaves the old one whole.
func (f *Follower) writeCache(body []byte) error {
	if f.Cache == "" {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(f.Cache), 0o777); err != nil {
		return err
	}
	draft, err := os.CreateTemp(filepath.Dir(f.Cache), ".writing-")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = draft.Write(body)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), f.Cache)
}
