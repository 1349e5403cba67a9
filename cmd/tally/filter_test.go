package main

import (
	"testing"
	"time"
)

var filterNow = time.Date(2026, 1, 15, 12, 0, 0, 0, time.UTC)

func TestAges(t *testing.T) {
	for value, want := range map[string]string{
		"7d": "2026-01-08T12:00:00Z", "1w1h30m5s": "2026-01-08T10:29:55Z", "2026-01-05": "2026-01-05", "1767265260": "1767265260",
		"2026-01-05T09:00:00Z": "2026-01-05T09:00:00Z", "1.5h": "", "-7d": "", "7 days": "", "1mo": "", "999999w": "", "99999999999999999999d": "",
	} {
		if got, err := resolveAge(value, filterNow); got != want || (err != nil) != (want == "") {
			t.Errorf("%s: got %q, %v; want %q", value, got, err, want)
		}
	}
}

func FuzzAge(f *testing.F) {
	f.Add("1d12h")
	f.Fuzz(func(t *testing.T, value string) {
		if got, err := resolveAge(value, filterNow); err == nil && got != value {
			if at, err := time.Parse(time.RFC3339, got); err != nil || at.After(filterNow) {
				t.Errorf("%q gave %q", value, got)
			}
		}
	})
}
