package store_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/testkit/storetest"
	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

func TestPostgres(t *testing.T) {
	database := testproc.NeedPostgres(t)
	open := func(t testing.TB) store.Store {
		url, err := database.NewDatabase(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		s, err := store.OpenPostgres(t.Context(), url)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = s.Close() })
		return s
	}
	storetest.Contract(t, open)

	t.Run("a condition on a key that is not set", func(t *testing.T) {
		for _, s := range []store.Store{open(t), storetest.Memory(t)} {
			var first, second, third store.Batch
			first.Require([]byte("absent"), nil)
			first.Set([]byte("a"), []byte("1"))
			second.Require([]byte("a"), []byte("1"))
			second.Set([]byte("b"), []byte("2"))
			third.Require([]byte("a"), []byte("1"))
			third.Require([]byte("absent"), nil)
			third.Delete([]byte("a"))
			if err := errors.Join(s.Commit(t.Context(), &first), s.Commit(t.Context(), &second), s.Commit(t.Context(), &third)); err != nil {
				t.Fatal(err)
			}
			if err := s.Commit(t.Context(), &second); !errors.Is(err, store.ErrConflict) {
				t.Errorf("with the key gone: %v", err)
			}
			if items, _, err := s.Scan(t.Context(), store.Everything, 9); err != nil || len(items) != 1 || string(items[0].Key) != "b" {
				t.Errorf("the store holds %q, %v", items, err)
			}
		}
	})
	t.Run("a commit that no standby confirmed", func(t *testing.T) {
		s := open(t)
		if err := database.Stop(); err != nil {
			t.Fatal(err)
		}
		if _, err := s.Get(t.Context(), []byte("a")); !errors.Is(err, store.ErrUnreachable) {
			t.Errorf("with the database down: %v", err)
		}
		database.Settings = []string{"synchronous_standby_names=absent", "client_min_messages=error"}
		if err := database.Start(); err != nil {
			t.Fatal(err)
		}
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go func() {
			for ctx.Err() == nil {
				_ = database.Exec(ctx, `SELECT pg_cancel_backend(pid), pg_sleep(0.01) FROM pg_stat_activity WHERE wait_event = 'SyncRep'`)
			}
		}()
		var batch store.Batch
		batch.Set([]byte("a"), []byte("1"))
		for _, err := range []error{s.Commit(ctx, &batch), s.Sync(ctx)} {
			if err == nil || !strings.Contains(err.Error(), "warning") {
				t.Errorf("got %v", err)
			}
		}
	})
	for _, setting := range []string{"fsync", "synchronous_commit"} {
		database.Settings = []string{setting + "=off"}
		if err := errors.Join(database.Stop(), database.Start()); err != nil {
			t.Fatal(err)
		}
		if _, err := store.OpenPostgres(t.Context(), database.URL("postgres")); err == nil || !strings.Contains(err.Error(), setting+" is off") {
			t.Errorf("with %s off: %v", setting, err)
		}
	}
}

func TestThroughPgBouncer(t *testing.T) {
	database := testproc.NeedPostgres(t)
	s, err := store.OpenPostgres(t.Context(), database.NeedPgBouncer(t, "pool_mode = session"))
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	var batch store.Batch
	batch.Require([]byte("a"), nil)
	batch.Set([]byte("a"), []byte("1"))
	if first, second := s.Commit(t.Context(), &batch), s.Commit(t.Context(), &batch); first != nil || !errors.Is(second, store.ErrConflict) {
		t.Errorf("in session mode: %v, and then %v", first, second)
	}
	for _, settings := range []string{"pool_mode = transaction", "pool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 2", "pool_mode = statement"} {
		if _, err := store.OpenPostgres(t.Context(), database.NeedPgBouncer(t, settings)); err == nil || !strings.Contains(err.Error(), "pool_mode = session") {
			t.Errorf("%s: %v", settings, err)
		}
	}
}
