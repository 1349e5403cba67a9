version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - unconvert
  settings:
    errcheck:
      exclude-functions:
        # A failed write to a client that has gone leaves nothing to do.
        - (net/http.ResponseWriter).Write
    nolintlint:
      require-explanation: true
      require-specific: true
    staticcheck:
      # The defaults, less the quick fixes, which are matters of taste.
      checks: [all, -QF*, -ST1003, -ST1016, -ST1020, -ST1021, -ST1022]
  exclusions:
    rules:
      # Code that needs a write to last checks Sync or Close itself.
      - linters: [errcheck]
        text: 'Error return value of .(.*\.Close|fmt\.Fprint(f|ln)?|os\.Remove(All)?). is not checked'
      - linters: [bodyclose]
        path: _test\.go

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
