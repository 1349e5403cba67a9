package budget

import (
	"context"
	"errors"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
)

// flood takes tickets of one size until one is refused, and returns that one's code.
func flood(b *Budget, log string, class Class, size int) string {
	for {
		if err := b.Ticket(log, class).Take(size); err != nil {
			return problem.Code(err)
		}
	}
}

const largestAppend = 148 << 20

func TestALogThatTakesAllItCanLeavesRoomForOthers(t *testing.T) {
	b := New(Usual)
	for _, class := range []Class{Read, Waiting, Write} {
		for _, size := range []int{20 << 20, 1 << 20, 1 << 10} {
			if code := flood(b, "greedy", class, size); code != "queue_full" {
				t.Errorf("class %d was refused with %s", class, code)
			}
		}
	}
	if err := b.Ticket("other", Write).Take(largestAppend); err != nil {
		t.Errorf("with %d MiB in use, another log's largest append got %v", b.InUse()>>20, err)
	}
}

func TestManyFloodsLeaveRoomForASmallRequest(t *testing.T) {
	b := New(Usual)
	codes := map[string]bool{}
	for log := range 200 {
		codes[flood(b, string(rune('a'+log)), Read, 4<<20)] = true
		flood(b, string(rune('a'+log)), Stranger, 1<<10)
	}
	if err := b.Ticket("quiet", Write).Take(1 << 10); err != nil || !codes["overloaded"] || b.InUse() > b.Requests() {
		t.Errorf("a small append got %v, with %d bytes in use, after refusals with %v", err, b.InUse(), codes)
	}
}

func TestReadsAndLargeAppendsDoNotShutOutALogsSmallAppends(t *testing.T) {
	b := New(Usual)
	flood(b, "a", Read, 1<<20)
	flood(b, "a", Read, 1<<10)
	if err := b.Ticket("a", Write).Take(1 << 10); err != nil {
		t.Errorf("after reads: %v", err)
	}
	flood(b, "a", Write, 1<<20)
	if err := b.Ticket("a", Write).Take(1 << 10); err != nil {
		t.Errorf("after large appends: %v", err)
	}
}

func TestSlowReadersLeaveRoomForTheirLogsBatches(t *testing.T) {
	b := New(Usual)
	flood(b, "a", Read, 1<<20)
	if err := b.Ticket("a", Write).Take(16 << 20); err != nil {
		t.Error(err)
	}
}

func TestWhatCanNeverFitIsNotToldToTryAgain(t *testing.T) {
	b := New(Least)
	for class, want := range map[Class]string{Stranger: "query_too_large", Read: "query_too_large", Write: "request_too_large"} {
		if err := b.Ticket("a", class).Take(largestAppend); problem.Code(err) != want {
			t.Errorf("class %d got %v", class, err)
		}
	}
}

func TestTicketsAddUpAndAreGivenBack(t *testing.T) {
	b, random := New(Least), rand.New(rand.NewPCG(1, 2))
	tickets := make([]*Ticket, 40)
	for range 20_000 {
		at := random.IntN(len(tickets))
		if tickets[at] == nil {
			tickets[at] = b.Ticket(string(rune('a'+at%3)), Class(at%4))
		}
		switch ticket, size := tickets[at], random.IntN(1<<random.IntN(24)); random.IntN(4) {
		case 0:
			_ = ticket.Take(size)
		case 1:
			_ = ticket.Need(size)
		case 2:
			_ = ticket.Settle(min(size, ticket.kept))
		default:
			ticket.Release()
			_ = ticket.Take(size) // Work that outlives its request must not leak.
			tickets[at] = nil
		}
		needed := 0
		for _, ticket := range tickets {
			if ticket != nil {
				needed += ticket.kept + ticket.working
			}
		}
		if used := b.InUse(); used < needed || used > needed+2*granule*len(tickets) {
			t.Fatalf("%d bytes are counted for tickets that need %d", used, needed)
		}
	}
	for _, ticket := range tickets {
		ticket.Release()
	}
	if b.InUse() != 0 || len(b.accounts) != 0 {
		t.Errorf("%d bytes are still counted, for %d logs", b.InUse(), len(b.accounts))
	}
}

func TestAnAnswerThatHasBegunWaitsForRoomButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(Usual)
		hog, stream := b.Ticket("a", Read), b.Ticket("a", Read)
		if err := hog.Take(190 << 20); err != nil || problem.Code(stream.Need(30<<20)) != "queue_full" {
			t.Fatalf("the share is not full: %v", err)
		}
		stream.BePatient(t.Context())
		began := time.Now()
		if err := stream.Need(30 << 20); err == nil || time.Since(began) != patience {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
		time.AfterFunc(time.Second, hog.Release)
		if err := stream.Need(30 << 20); err != nil {
			t.Error(err)
		}
	})
}

func TestTurnsGoRoundTheLogs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turns, served := NewTurns(1, 0), make(chan rune, 10)
		first, _ := turns.Take(t.Context(), "a", Forever)
		for _, log := range "aaaabbc" {
			go func() {
				turn, _ := turns.Take(t.Context(), string(log), Forever)
				served <- log
				turn.End()
			}()
			synctest.Wait()
		}
		first.End()
		synctest.Wait()
		order := ""
		for len(served) > 0 {
			order += string(<-served)
		}
		if order != "abcabaa" || turns.Held() != 0 || len(turns.queues) != 0 {
			t.Errorf("served %s; %d turns and %d queues are left", order, turns.Held(), len(turns.queues))
		}
	})
}

func TestTheSpareTurnsAreForLogsThatHaveNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turns, got := NewTurns(4, 2), ""
		for _, log := range "aaabbcd" {
			if _, err := turns.Take(t.Context(), string(log), LongestWait); err == nil {
				got += string(log)
			} else if !errors.Is(err, ErrNoTurn) {
				t.Fatal(err)
			}
		}
		if got != "aabc" || len(turns.waiting) != 0 {
			t.Errorf("%s got turns, and %d queues still wait", got, len(turns.waiting))
		}
	})
}

func TestABriefTurnPassesOnByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turns, began := NewTurns(1, 0), time.Now()
		stuck, _ := turns.TakeBriefly(t.Context(), "a", Forever, longestTurn)
		if _, err := turns.Take(t.Context(), "b", Forever); err != nil || time.Since(began) != longestTurn {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
		stuck.End()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, err := turns.Take(ctx, "c", Forever); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a turn that had passed on was given back twice: %v", err)
		}
	})
}

func TestSizesAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]Plan{
		"2GiB": 2 << 30, "2Gi": 2 << 30, "1.5 gib": 3 << 29, "512Mi": 512 << 20, "2G": 2e9, "1073741824": 1 << 30,
		"1024": 0, "1,5GiB": 0, "64MiB": 0, "-1GiB": 0, "lots": 0, "50%": 0, "9EiB": 0,
	} {
		if got, err := ParsePlan(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%s is %d: %v", text, got, err)
		}
	}
}
