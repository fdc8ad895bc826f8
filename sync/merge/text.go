package merge

import (
	"bytes"
	"slices"
	"unicode/utf8"

	"github.com/sergi/go-diff/diffmatchpatch"
)

// MaxText is the length of the longest file that is merged line by line.
const MaxText = 4 << 20

// line is a line's text, as a number that equal texts share, and its end.
type line struct {
	id   rune
	text []byte
	end  string // "\n", "\r\n", "\r", or nothing on the last line
}

type text struct {
	lines []line
	end   string // the most common
	// match holds, for each line of the base, its place in lines, or -1.
	match []int
}

// Text merges the changes that a and b made to base, line by line. It returns
// false if they overlap or touch, or if a file is not text. Lines are compared
// without their ends, and a side that converted the line ends has its way.
func Text(base, a, b []byte) ([]byte, bool) {
	ids := make(map[string]rune)
	var three [3]*text
	for i, data := range [...][]byte{base, a, b} {
		if three[i] = split(data, ids); three[i] == nil {
			return nil, false
		}
		three[i].align(three[0])
	}
	o, x, y := three[0], three[1], three[2]
	end := pick(o.end, x.end, y.end)
	var out []line
	for i, j, k := 0, 0, 0; ; {
		// The next line that all three share closes the stretch from i, j and k.
		ni, nj, nk := i, len(x.lines), len(y.lines)
		for ni < len(o.lines) && (x.match[ni] < 0 || y.match[ni] < 0) {
			ni++
		}
		if ni < len(o.lines) {
			nj, nk = x.match[ni], y.match[ni]
		}
		switch was, p, q := o.lines[i:ni], x.lines[j:nj], y.lines[k:nk]; {
		case same(was, p):
			out = y.convert(out, q, end)
		case same(was, q) || same(p, q):
			out = x.convert(out, p, end)
		default:
			return nil, false
		}
		if ni == len(o.lines) {
			return join(out, end), true
		}
		shared := o.lines[ni]
		shared.end = pick(shared.end, x.lines[nj].end, y.lines[nk].end)
		out, i, j, k = append(out, shared), ni+1, nj+1, nk+1
	}
}

// split returns nil for what is not text.
func split(data []byte, ids map[string]rune) *text {
	if len(data) > MaxText || bytes.IndexByte(data, 0) >= 0 {
		return nil
	}
	t := &text{end: "\n"}
	count := make(map[string]int)
	for len(data) > 0 {
		l := line{text: data}
		if n := bytes.IndexAny(data, "\r\n"); n >= 0 {
			if l.text, l.end = data[:n], string(data[n:n+1]); bytes.HasPrefix(data[n:], []byte("\r\n")) {
				l.end = "\r\n"
			}
			if count[l.end]++; count[l.end] > count[t.end] {
				t.end = l.end
			}
		}
		if l.id = ids[string(l.text)]; l.id == 0 {
			// The diff works on runes, so ids start above the surrogates.
			if l.id = rune(0x10000 + len(ids)); l.id > utf8.MaxRune {
				return nil
			}
			ids[string(l.text)] = l.id
		}
		t.lines, data = append(t.lines, l), data[len(l.text)+len(l.end):]
	}
	return t
}

func (t *text) runes() []rune {
	ids := make([]rune, len(t.lines))
	for i, l := range t.lines {
		ids[i] = l.id
	}
	return ids
}

func (t *text) align(base *text) {
	at := 0
	for _, d := range diffmatchpatch.New().DiffMainRunes(base.runes(), t.runes(), false) {
		for range utf8.RuneCountInString(d.Text) {
			switch d.Type {
			case diffmatchpatch.DiffEqual:
				t.match = append(t.match, at)
				at++
			case diffmatchpatch.DiffDelete:
				t.match = append(t.match, -1)
			case diffmatchpatch.DiffInsert:
				at++
			}
		}
	}
}

func same(a, b []line) bool { return slices.EqualFunc(a, b, func(p, q line) bool { return p.id == q.id }) }

// convert appends lines of t, with t's usual line end replaced by end.
func (t *text) convert(out, lines []line, end string) []line {
	for _, l := range lines {
		if l.end == t.end {
			l.end = end
		}
		out = append(out, l)
	}
	return out
}

func join(lines []line, end string) []byte {
	out := []byte{}
	for i, l := range lines {
		if l.end == "" && i < len(lines)-1 {
			l.end = end
		}
		out = append(append(out, l.text...), l.end...)
	}
	return out
}
