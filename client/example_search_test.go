package client_test

import (
	"context"
	"fmt"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/api"
	"github.com/tallystick-log/tallystick/client"
	"github.com/tallystick-log/tallystick/log"
)

func ExampleClient_Entries() {
	ctx := context.Background()
	c, stop := exampleClient()
	defer stop()
	for entry, err := range c.Entries(ctx, url.Values{"outcome": {"deny"}}) {
		check(err)
		// The list is the server's word. The receipt is proof.
		receipt, err := c.Receipt(ctx, entry.Index)
		check(err)
		if receipt.Content != nil {
			fmt.Printf("%d %s\n", entry.Index, receipt.Content.Body)
		}
	}
	// Output: 2 {"run":"r-1","type":"run.finished","outcome":"deny"}
}

func ExampleClient_Stats() {
	c, stop := exampleClient()
	defer stop()
	for group, err := range c.Stats(context.Background(), url.Values{"group_by": {"outcome"}}) {
		check(err)
		fmt.Printf("%s %s\n", group.Values["outcome"], group.Values["count"])
	}
	// Output:
	// "allow" 1
	// "deny" 1
}

func ExampleClient_Runs() {
	c, stop := exampleClient()
	defer stop()
	for run, err := range c.Runs(context.Background(), url.Values{"outcome": {"deny"}}) {
		check(err)
		fmt.Println(run.Name, run.Status, run.Steps, run.Actor)
	}
	// Output: r-1 closed 2 alice
}

func ExampleClient_Tail() {
	c, stop := exampleClient()
	defer stop()
	for entry, err := range c.Tail(context.Background(), url.Values{"from": {"0"}, "fields": {"outcome"}}) {
		check(err)
		fmt.Printf("%d %s\n", entry.Index, entry.Fields["outcome"])
		if entry.Index == 2 {
			break
		}
	}
	// Output:
	// 1 "allow"
	// 2 "deny"
}

// exampleClient returns a client of a server of its own, whose log has two events.
func exampleClient() (c *client.Client, stop func()) {
	ctx, token := context.Background(), "tally_"+strings.Repeat("A", 43)
	dir, err := os.MkdirTemp("", "tally")
	check(err)
	logs, err := log.Open(ctx, dir, log.Options{OriginPrefix: "audit.example"})
	check(err)
	handler, err := api.New(ctx, logs, api.Config{OwnerToken: token})
	check(err)
	_, err = logs.Log(ctx, "main", "")
	check(err)
	server := httptest.NewServer(handler)
	c, err = client.New(client.Config{URL: server.URL, Token: token, Timeout: time.Minute})
	check(err)
	_, err = c.Append(ctx, []byte(`{"run":"r-1","actor":"alice","outcome":"allow"}`))
	check(err)
	_, err = c.Append(ctx, []byte(`{"run":"r-1","type":"run.finished","outcome":"deny"}`))
	check(err)
	return c, func() {
		server.Close()
		check(logs.Close())
		check(os.RemoveAll(dir))
	}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
