package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/msrfs/msrfs/internal/daemon"
	"github.com/msrfs/msrfs/internal/disk"
)

// maxExpansions is the most disks that a volume has.
const maxExpansions = 255

var (
	braces      = regexp.MustCompile(`\{([0-9]{1,9})\.\.([0-9]{1,9})\}|\{([^{}]*,[^{}]*)\}`)
	errTooLarge = fmt.Errorf("the patterns name more than %d disks", maxExpansions)
)

// expandDisks does for fstab's first field what a shell does for a command. Braces name their
// disks whether or not those are there. *, ? and [...] match the local directories that are, but
// not the mount point. A name that exists as it is written is no pattern.
func expandDisks(field, mountPoint string) (disks []string, err error) {
	for _, word := range rejoinBraces(splitDisks(field)) {
		names := []string{word}
		if strings.Contains(word, "{") && !exists(word) {
			if names, err = expandBraces(word); err != nil {
				return nil, err
			}
		}
		for _, name := range names {
			for _, match := range matchDirectories(name, mountPoint) {
				if match == word || !slices.Contains(disks, match) {
					disks = append(disks, match)
				}
			}
		}
	}
	return disks, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// rejoinBraces puts together the words that were split at a comma between braces.
func rejoinBraces(words []string) (joined []string) {
	for i := 0; i < len(words); i++ {
		word := words[i]
		for j, whole := i+1, word; j < len(words) && isOpen(whole); j++ {
			if whole += "," + words[j]; !isOpen(whole) {
				word, i = whole, j
			}
		}
		joined = append(joined, word)
	}
	return joined
}

func isOpen(word string) bool { return strings.LastIndex(word, "{") > strings.LastIndex(word, "}") }

// expandBraces expands each {1..4} and {a,b}.
func expandBraces(word string) ([]string, error) {
	names := []string{""}
	for at := braces.FindStringIndex(word); at != nil; at = braces.FindStringIndex(word) {
		choices, err := choicesOf(braces.FindStringSubmatch(word))
		if err != nil || len(names)*len(choices) > maxExpansions {
			return nil, errTooLarge
		}
		var longer []string
		for _, name := range names {
			for _, choice := range choices {
				longer = append(longer, name+word[:at[0]]+choice)
			}
		}
		names, word = longer, word[at[1]:]
	}
	for i := range names {
		names[i] += word
	}
	return names, nil
}

// choicesOf takes a match of braces. A leading zero sets the width of the numbers.
func choicesOf(match []string) (choices []string, err error) {
	if list := match[3]; list != "" {
		return strings.Split(list, ","), nil
	}
	from, _ := strconv.Atoi(match[1]) // nine digits fit
	to, _ := strconv.Atoi(match[2])
	if max(from, to)-min(from, to) >= maxExpansions {
		return nil, errTooLarge
	}
	width := 0
	if len(match[1]) > 1 && match[1][0] == '0' {
		width = max(len(match[1]), len(match[2]))
	}
	for n := min(from, to); n <= max(from, to); n++ {
		choices = append(choices, fmt.Sprintf("%0*d", width, n))
	}
	return choices, nil
}

// matchDirectories returns the pattern itself if nothing matches, for the mount to report.
func matchDirectories(pattern, mountPoint string) []string {
	if disk.IsRemote(pattern) || !strings.ContainsAny(pattern, "*?[") || exists(pattern) {
		return []string{pattern}
	}
	matches, _ := filepath.Glob(strings.ReplaceAll(filepath.Clean(pattern), "[!", "[^")) // a malformed one matches nothing
	matches = slices.DeleteFunc(matches, func(path string) bool {
		if daemon.Within(path, filepath.Clean(mountPoint)) {
			return true
		}
		// One that cannot be examined may be a drive that has failed.
		info, err := os.Stat(path)
		return err == nil && !info.IsDir()
	})
	if len(matches) == 0 {
		return []string{pattern}
	}
	return matches
}
