package api_test

import "testing"

func TestGroupsSortByValueAndNotBySpelling(t *testing.T) {
	s := start(t)
	s.Must(201, "POST batch", `
		{"actor":"a","risk":1,   "amount":"2",   "time":"2026-01-01T10:00:00.5Z",  "n":-100000000000000001}
		{"actor":"b","risk":0.5, "amount":"1.50","time":"2026-01-01T10:00:00Z",    "n":-100000000000000002}
		{"actor":"b","risk":0.5, "amount":"0.50","time":"2026-01-01T10:00:00Z"}
		{"actor":"c","risk":1,   "amount":"2",   "time":"2026-01-01T10:00:00.55Z", "n":-100000000000000000}`)
	for _, c := range []struct{ metric, ascending, descending string }{
		{"sum(risk)", "a,b,c", "a,b,c"}, // All are equal, so the groups decide.
		{"sum(amount)", "a,b,c", "a,b,c"},
		{"max(time)", "b,a,c", "c,a,b"},
		{"sum(n)", "b,a,c", "c,a,b"},
	} {
		line := "GET stats?group_by=actor&metrics=" + c.metric + "&sort=" + c.metric
		s.Must(200, line+"&order=asc", "").Want("items.actor", c.ascending)
		s.Must(200, line, "").Want("items.actor", c.descending)
	}
	s.Must(200, "GET stats?group_by=time,actor", "").Want("items.actor", "b,a,c")
}
