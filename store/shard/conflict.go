package shard

import (
	"crypto/sha256"
	"fmt"
	"path"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/xetfs/xetfs/store/ident"
)

// ConflictCopy returns e as a conflict copy of the entry called of, which both
// sides made from base. Its name and id depend on e and of alone, so every device
// makes the same copy. If that name is taken, a greater attempt gives another.
func (e *Entry) ConflictCopy(of string, base Content, attempt int) Entry {
	c := *e
	c.Name, c.Conflict = e.conflictName(of, attempt), &Conflict{Of: of, Base: base}
	sum := sha256.Sum256(slices.Concat(e.ID[:], []byte(c.Name)))
	c.ID = ident.Node(sum[:])
	return c
}

// UntouchedCopy reports whether e is a conflict copy with the content that it
// was made with.
func (e *Entry) UntouchedCopy() bool {
	return e.Conflict != nil && e.Name == e.conflictName(e.Conflict.Of, 0)
}

func (e *Entry) conflictName(of string, attempt int) string {
	// Only such letters are legal in a git ref, and refs of nested repositories conflict too.
	writer := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || r == '_' {
			return r
		}
		return '-'
	}, e.Writer)
	mark := fmt.Sprintf(".conflict-%s-%s", writer, e.Git.Short())
	if attempt > 0 {
		mark += fmt.Sprintf("-%d", attempt+1)
	}
	ext := path.Ext(of)
	if ext == of || len(ext) > 32 {
		ext = ""
	}
	stem := strings.TrimSuffix(of, ext)
	if room := MaxName - len(mark) - len(ext); len(stem) > room {
		for room > 1 && !utf8.RuneStart(stem[room]) {
			room--
		}
		stem = stem[:room]
	}
	return stem + mark + ext
}
