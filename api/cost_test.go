package api

import (
	"bytes"
	"testing"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
)

func TestABatchCountsForItsEventsNotOnlyItsBytes(t *testing.T) {
	const events = 10_000
	tiny := engine.Request{Data: bytes.Repeat([]byte("{}"), events), Batch: true, Receipts: true}
	if cost := appendCost(&tiny); cost < events<<11 {
		t.Errorf("%d events with receipts count as %d bytes", events, cost)
	}
	largest := engine.Request{Data: bytes.Repeat([]byte("{"), event.MaxRequestSize), Batch: true, Receipts: true}
	zippedAndNot := 2 * len(largest.Data)
	if budget.New(budget.Comfortable).Ticket("main", budget.Write).Take(zippedAndNot+appendCost(&largest)) != nil {
		t.Error("an idle server would refuse the largest request")
	}
}
