# Only lint needs more than Go and make.

GOLANGCI_LINT ?= golangci-lint
# RACE=1 turns on the race detector, which needs a C compiler.
RACE ?=
# Flags for the benchmark, as in: make bench BENCH='-only single -rounds 3'
BENCH ?=

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PLATFORMS ?= linux-amd64 linux-arm64 darwin-amd64 darwin-arm64 windows-amd64
# How long "make fuzz" runs each fuzz test.
FUZZTIME ?= 1m
# How long "make soak" runs the model test.
SOAK ?= 20m

.PHONY: build test lint bench fuzz soak load dist

build:
	CGO_ENABLED=0 go build -o tally ./cmd/tally

# Tests named TestLong... would take minutes under the race detector, so they run without it.
test:
ifeq ($(RACE),)
	CGO_ENABLED=0 go test ./...
else
	CGO_ENABLED=1 go test -race -skip '^TestLong' ./...
	CGO_ENABLED=0 go test -run '^TestLong' $(sort $(dir $(shell grep -rl --include='*_test.go' '^func TestLong' .)))
endif

lint:
	CGO_ENABLED=0 $(GOLANGCI_LINT) run ./...

bench:
	CGO_ENABLED=0 go run ./internal/testkit/bench $(BENCH)

fuzz:
	@set -e; grep -ro --include='*_test.go' '^func Fuzz[A-Za-z0-9]*' . | while IFS=': ' read -r file _ name; do \
		echo "$$file $$name"; \
		CGO_ENABLED=0 go test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) "$$(dirname "$$file")"; \
	done

soak:
	CGO_ENABLED=0 go test ./internal/testkit/model -count 1 -timeout 0 -v -soak $(SOAK) -seed $$(date +%s)
	CGO_ENABLED=0 go test ./internal/testkit/e2e -count 1 -timeout 0 -v -run 'KillLoses|LostDisk' -kills 1000 -take-overs 50

load:
	CGO_ENABLED=0 go test ./internal/testkit/load -count 1 -timeout 1h -v -full

dist:
	rm -rf dist
	@set -e; for platform in $(PLATFORMS); do \
		file=dist/tally-$$platform; case $$platform in windows-*) file=$$file.exe;; esac; echo $$file; \
		CGO_ENABLED=0 GOOS=$${platform%-*} GOARCH=$${platform#*-} \
			go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)' -o $$file ./cmd/tally; \
	done
	cp LICENSE dist/
	cd dist && $$(command -v sha256sum || echo shasum -a 256) tally-* > SHA256SUMS
