package sink

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/tree"
)

const megabyte = 1_000_000

var client = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// endpoint is what the receivers that speak HTTP share.
type endpoint struct {
	source
	url    string
	header http.Header
	api    bool // a web page for an answer means that the URL is wrong
}

// newIntake returns the endpoint of a vendor's API. A URL without a path gets the usual one.
func newIntake(address *url.URL, path, header, prefix, secret string, from source) (endpoint, error) {
	if secret == "" || strings.ContainsFunc(secret, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return endpoint{}, errors.New("give the token or API key as the secret, without spaces or line ends")
	}
	if address.Path == "" || address.Path == "/" {
		address.Path = path
	}
	e := endpoint{from, address.String(), http.Header{}, true}
	e.header.Set(header, prefix+secret)
	return e, nil
}

func (*endpoint) close() {}

// post returns the start of the answer. No error quotes it, since it may echo a secret or an event.
func (e *endpoint) post(ctx context.Context, body []byte) (answer []byte, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url, bytes.NewReader(body))
	if err != nil {
		return nil, errors.New("the url cannot be used")
	}
	request.Header = e.header.Clone()
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "tallystick")
	response, err := client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("the receiver did not answer: %w", errors.Unwrap(err)) // The outer error has the URL.
	}
	defer response.Body.Close()
	answer, _ = io.ReadAll(io.LimitReader(response.Body, 64<<10)) // The status decides.
	status := response.StatusCode
	err = fmt.Errorf("the receiver answered %d %s", status, http.StatusText(status))
	switch page := e.api && strings.HasPrefix(response.Header.Get("Content-Type"), "text/html"); {
	case page && (status/100 == 2 || status == http.StatusBadRequest):
		return nil, fmt.Errorf("%w with a web page: check the url", err)
	case status/100 == 2:
		return answer, nil
	case status/100 == 3:
		return nil, fmt.Errorf("%w, and no redirect is followed: check the url", err)
	case status == http.StatusBadRequest && bytes.Contains(answer, []byte("HTTPS")):
		return nil, fmt.Errorf("%w, and seems to want https: check the url", err)
	case status == http.StatusBadRequest || status == http.StatusUnprocessableEntity:
		return answer, refusal{err}
	case status == http.StatusRequestEntityTooLarge:
		return nil, refusal{err}
	}
	return nil, busy{err, retryAfter(response.Header.Get("Retry-After"), time.Now())}
}

// retryAfter reads seconds or a date (RFC 9110, section 10.2.3).
func retryAfter(header string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(header); err == nil {
		return max(0, at.Sub(now))
	}
	return 0
}

// wrap sets an item's data: the entry's object as the last member of another,
// which opening begins. Past limit bytes the event is left out, and the item says so.
func (s source) wrap(it *item, opening []byte, entry *engine.Entry, limit int) {
	out := jsonscan.AppendString(append(opening, `{"log":`...), []byte(s.log))
	out = append(jsonscan.AppendString(append(out, `,"origin":`...), []byte(s.origin)), ',')
	if it.data = append(entry.AppendFields(out), "}}"...); len(it.data) > limit {
		size := len(entry.Body.Body)
		it.data = fmt.Appendf(entry.AppendLeafFields(slices.Clip(out)), `,"event":null,"omitted":{"bytes":%d}}}`, size)
		it.omitted = fmt.Sprintf("with its event the entry is past the receiver's limit of %d bytes, so it was sent without it", limit)
	}
}

func join(items []item, separator byte) (body []byte) {
	for _, it := range items {
		body = append(append(body, it.data...), separator)
	}
	return body[:len(body)-1]
}

// webhook sends one message a request, signed as standardwebhooks.com specifies.
type webhook struct {
	endpoint
	signer *webhooks.Webhook
}

func openWebhook(address *url.URL, secret string, from source) (receiver, error) {
	signer, err := webhooks.NewWebhook(secret)
	if err != nil {
		return nil, errors.New("a webhook's secret is whsec_ and a key in base64; `openssl rand -base64 32` makes a key")
	}
	return &webhook{endpoint{from, address.String(), http.Header{}, false}, signer}, nil
}

func (*webhook) limits() (count, size int) { return 1, 0 }

func (w *webhook) encode(rows *index.RowReader, it *item) error {
	entry, err := rows.Entry(it.index)
	if err != nil {
		return err
	}
	kind := "entry.appended"
	if entry.Kind == tree.KindSeal {
		kind = "log.sealed"
	}
	it.id = fmt.Sprintf("msg_%x", entry.Hash[:16])
	w.wrap(it, fmt.Appendf(nil, `{"type":%q,"timestamp":%q,"data":`, kind, entry.Time().Format(time.RFC3339Nano)), &entry, 1<<30)
	return nil
}

func (w *webhook) send(ctx context.Context, items []item) error {
	now := time.Now() // The receiver holds it against its own clock.
	signature, err := w.signer.Sign(items[0].id, now, items[0].data)
	if err != nil {
		return err
	}
	w.header.Set(webhooks.HeaderWebhookID, items[0].id)
	w.header.Set(webhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	w.header.Set(webhooks.HeaderWebhookSignature, signature)
	_, err = w.post(ctx, items[0].data)
	return err
}

// splunk sends to an HTTP Event Collector.
type splunk struct{ endpoint }

func openSplunk(address *url.URL, secret string, from source) (receiver, error) {
	e, err := newIntake(address, "/services/collector/event", "Authorization", "Splunk ", secret, from)
	return &splunk{e}, err
}

func (*splunk) limits() (count, size int) { return 1000, megabyte }

func (s *splunk) encode(rows *index.RowReader, it *item) error {
	entry, err := rows.Entry(it.index)
	if err == nil {
		opening := fmt.Appendf(nil, `{"time":%d.%06d,"source":"tallystick","sourcetype":"_json","event":`, entry.Micros/1e6, entry.Micros%1e6)
		s.wrap(it, opening, &entry, megabyte)
	}
	return err
}

func (s *splunk) send(ctx context.Context, items []item) error {
	answer, err := s.post(ctx, join(items, '\n'))
	// Of the collector's 400s only these blame the data. The rest blame the token, index or channel.
	var reply struct{ Code *int }
	if err != nil && json.Unmarshal(answer, &reply) == nil && reply.Code != nil && !slices.Contains([]int{6, 12, 13, 15}, *reply.Code) {
		return fmt.Errorf("%s with the collector's code %d: check the token's settings", err.Error(), *reply.Code)
	}
	return err
}

// datadog sends to the logs intake. The entry is nested, so that no field of an
// event is taken for a reserved attribute. It has no timestamp, because Datadog
// takes none that is more than 18 hours old.
type datadog struct{ endpoint }

func openDatadog(address *url.URL, secret string, from source) (receiver, error) {
	e, err := newIntake(address, "/api/v2/logs", "DD-API-KEY", "", secret, from)
	return &datadog{e}, err
}

func (*datadog) limits() (count, size int) { return 1000, 5*megabyte - 1 }

func (d *datadog) encode(rows *index.RowReader, it *item) error {
	entry, err := rows.Entry(it.index)
	if err == nil {
		opening := fmt.Appendf(nil, `{"ddsource":"tallystick","service":%q,"message":"%s %d","tally":`, d.log, entry.Kind, entry.Index)
		d.wrap(it, opening, &entry, megabyte)
	}
	return err
}

func (d *datadog) send(ctx context.Context, items []item) error {
	_, err := d.post(ctx, slices.Concat([]byte("["), join(items, ','), []byte("]")))
	return err
}
