package main

import (
	"io"
	"os"

	"golang.org/x/term"
)

const (
	clearLine   = "\r\x1b[K"
	clearScreen = "\x1b[H\x1b[2J"
)

// terminalColumns is the width of w, and zero unless it is a terminal that
// understands escape codes.
func terminalColumns(w io.Writer) int {
	const assumed = 80
	file, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return 0
	}
	columns, _, err := term.GetSize(int(file.Fd()))
	if err == nil && columns == 0 {
		return assumed
	}
	return columns
}

func wantsColour(w io.Writer) bool {
	return terminalColumns(w) > 0 && os.Getenv("NO_COLOR") == ""
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
