package client_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/tallystick-log/tallystick/client"
)

func ExampleClient_FailOpen() {
	c, stopServer := exampleClient()
	dir, err := os.MkdirTemp("", "spool")
	check(err)
	defer os.RemoveAll(dir)
	recorder, err := c.FailOpen(client.Spool{Path: filepath.Join(dir, "audit.spool")})
	check(err)
	defer recorder.Close()

	result, err := recorder.Record(context.Background(), []byte(`{"actor":"alice","outcome":"allow"}`))
	check(err)
	fmt.Println("in the log:", result != nil)

	stopServer()
	impatient, cancel := context.WithCancel(context.Background())
	cancel() // Otherwise the first call of an outage waits for Config.Timeout.
	result, err = recorder.Record(impatient, []byte(`{"actor":"bob","outcome":"deny"}`))
	check(err)
	fmt.Println("spooled:", result == nil && recorder.Spooled() > 0)
	// Output:
	// in the log: true
	// spooled: true
}

func ExampleRecorder_Middleware() {
	c, stop := exampleClient()
	defer stop()
	recorder := c.FailClosed()
	defer recorder.Close()

	handler := recorder.Middleware(http.NotFoundHandler(), func(r *http.Request, event map[string]any) {
		event["actor"], _, _ = r.BasicAuth()
	})
	request := httptest.NewRequest(http.MethodGet, "/orders/7?token=secret", nil)
	request.SetBasicAuth("carol", "secret")
	handler.ServeHTTP(httptest.NewRecorder(), request)

	for entry, err := range c.Entries(context.Background(), map[string][]string{"actor": {"carol"}, "fields": {"resource,status"}}) {
		check(err)
		fmt.Printf("%s %s\n", entry.Fields["resource"], entry.Fields["status"])
	}
	// Output: "/orders/7" 404
}
