version: "2"

run:
  timeout: 15m
  allow-serial-runners: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - forbidigo
    - gocheckcompilerdirectives
    - makezero
    - misspell
    - nilerr
    - nolintlint
    - reassign
    - unconvert
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        # Printing to a terminal or a buffer.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^(disk\.(Disk|Backend)\.(Remove|RemoveLabel|Truncate)|os\.RemoveAll)$
          msg: stored bytes are destroyed only with a permit from internal/gate
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # These carry out what the gate allows, or handle no volume's bytes.
      - linters: [forbidigo]
        path: _test\.go$|^(internal/(gate|disk|sim|extract)|test|packaging)/

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
