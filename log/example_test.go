package log_test

import (
	"context"
	"fmt"
	"os"

	"github.com/tallystick-log/tallystick/log"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "tally")
	check(err)
	defer os.RemoveAll(dir)

	logs, err := log.Open(ctx, dir, log.Options{OriginPrefix: "audit.example"})
	check(err)
	defer logs.Close()
	payments, err := logs.Log(ctx, "payments", "")
	check(err)

	appended, err := payments.Append(ctx, []byte(`{"id": "a1", "outcome": "deny"}`))
	check(err)
	_, err = payments.Rotate(ctx)
	check(err)
	trust, err := payments.Trust(ctx)
	check(err)
	fmt.Printf("%s %v\n", appended.Receipt.Content.Body, appended.Receipt.Check(trust))

	_, err = payments.Append(ctx, []byte(`{"id": "a1", "outcome": "allow"}`))
	fmt.Println(log.Code(err))
	// Output:
	// {"id":"a1","outcome":"deny"} <nil>
	// id_conflict
}
