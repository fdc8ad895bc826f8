package chadow

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// CheckName says why a directory would refuse a username.
func CheckName(name string) error {
	invisible := func(r rune) bool {
		const brailleBlank = '\u2800'
		return unicode.IsSpace(r) || !unicode.IsPrint(r) || r == brailleBlank || unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
	}
	if n := utf8.RuneCountInString(name); n < 2 || n > 32 || !utf8.ValidString(name) {
		return errors.New("a username has 2 to 32 characters")
	} else if strings.ContainsFunc(name, invisible) {
		return errors.New("a username has no spaces or invisible characters")
	}
	for _, part := range []string{"@", "#", ":", "/", "```", "chadow"} {
		if strings.Contains(strings.ToLower(name), part) {
			return fmt.Errorf("a username cannot contain %q", part)
		}
	}
	return nil
}

// RandomName returns a username that says nothing of its device.
func RandomName() string {
	var id [5]byte
	_, _ = rand.Read(id[:]) // documented never to fail
	return fmt.Sprintf("xetfs-%x", id)
}

// plain replaces whatever in another's text could steer a terminal, or start a line.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r):
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
