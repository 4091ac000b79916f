package main

import (
	"fmt"
	"log"
	"strings"
	"unicode"
)

// A value names two vectors, in registers or in memory, as a macro's arguments.
type value string

func (v value) inMemory() bool { return v[0] != 'Y' }

var registers = []value{"Y0, Y1", "Y2, Y3", "Y4, Y5", "Y6, Y7", "Y8, Y9"}

// body returns a line of macros for each assignment in a formula. What one stores
// stays in its registers for those that follow.
func body(text string) string {
	var lines strings.Builder
	held := map[byte]value{}
	words := strings.Fields(text)
	var calls []string
	var sum, target value
	call := func(macro string, arguments ...value) {
		for _, a := range arguments {
			macro += string(a) + ", "
		}
		calls, sum = append(calls, macro+string(target)+")"), target
	}
	load := func() {
		if sum.inMemory() {
			call("MOVE(", sum)
		}
	}
	factors := 0
	for i, word := range words {
		name := word[len(word)-1]
		operand, ok := held[name]
		if !ok {
			operand = value(fmt.Sprintf("%c0, %[1]c1", name))
		}
		switch word[0] {
		case '=':
			sum, target = operand, free(held, strings.Join(words[i:], " "))
		case '+':
			if sum.inMemory() && !operand.inMemory() {
				sum, operand = operand, sum
			}
			load()
			call("ADD(", operand, sum)
		case '#':
			call("ADD_TWICE(", operand, sum)
		case '*':
			load()
			call(fmt.Sprintf("MULTIPLY(%d, ", factors), sum)
			factors++
		case '>':
			load()
			if held[name] = sum; unicode.IsLower(rune(name)) {
				target = operand
				call("MOVE(", sum)
			}
			lines.WriteString("\t" + strings.Join(calls, "; ") + "\n")
			calls = nil
		default:
			log.Fatalf("%q has the unknown word %q", text, word)
		}
	}
	return lines.String()
}

// free returns registers that hold nothing that the rest of a formula names.
func free(held map[byte]value, rest string) value {
	taken := map[value]bool{}
	for name, v := range held {
		taken[v] = taken[v] || strings.IndexByte(rest, name) >= 0
	}
	for _, v := range registers {
		if !taken[v] {
			return v
		}
	}
	log.Fatalf("no registers are left for %q", rest)
	return ""
}
