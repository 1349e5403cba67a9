# Only lint needs more than Go and make.

GOLANGCI_LINT ?= golangci-lint
# RACE=1 turns on the race detector, which needs a C compiler.
RACE ?=
# Flags for the benchmark, as in: make bench BENCH='-only single -rounds 3'
BENCH ?=

.PHONY: build test lint bench

build:
	CGO_ENABLED=0 go build -o tally ./cmd/tally

test:
	$(if $(RACE),CGO_ENABLED=1 go test -race,CGO_ENABLED=0 go test) ./...

lint:
	CGO_ENABLED=0 $(GOLANGCI_LINT) run ./...

bench:
	CGO_ENABLED=0 go run ./internal/bench $(BENCH)
