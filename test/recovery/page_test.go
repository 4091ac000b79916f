package recovery

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/msrfs/msrfs/test/rig"
)

func TestMain(m *testing.M) { rig.MainSideBySide(m) }

// A command is an indented line, or text in backticks that has a program and a path.
var commandPattern = regexp.MustCompile("(?m)^ {4,}(\\S.*?)(?: +#.*)?$|`([a-z]+ [^`]*/[^`]*)`")

// readPage returns the commands under each heading.
func readPage(t *testing.T) map[string][]string {
	t.Helper()
	text, err := os.ReadFile("../../docs/recovery.md")
	rig.Check(t, err)
	sections := map[string][]string{}
	for _, section := range regexp.MustCompile(`(?m)^#+ `).Split(string(text), -1)[1:] {
		heading, body, _ := strings.Cut(section, "\n")
		sections[heading] = nil
		for _, match := range commandPattern.FindAllStringSubmatch(body, -1) {
			sections[heading] = append(sections[heading], match[1]+match[2])
		}
	}
	return sections
}

func TestEachProcedureWorksAsWritten(t *testing.T) {
	page := readPage(t)
	for heading := range procedures {
		if _, ok := page[heading]; !ok {
			t.Errorf("the page has no section %q", heading)
		}
	}
	for heading, commands := range page {
		t.Run(heading, func(t *testing.T) {
			t.Parallel()
			s := &section{commands: commands, ran: map[string]bool{}}
			for i, follow := range procedures[heading] {
				t.Run(fmt.Sprint(i+1), func(t *testing.T) { follow(newReader(t, s)) })
			}
			for _, command := range commands {
				if !s.ran[command] && !t.Failed() {
					t.Errorf("no test runs `%s`", command)
				}
			}
		})
	}
}
