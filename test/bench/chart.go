//go:build linux

package main

import (
	"fmt"
	"html"
	"slices"
	"strings"
)

// The chart's measures, in pixels.
const (
	chartMargin = 20
	panelWidth  = 440
	labelWidth  = 72
	barWidth    = 290
	lineHeight  = 19
)

var rivals = []string{"syncthing", "loopback", "rclone"}

// chart draws, as SVG, a panel of bars for each row that has a rival. Those with
// Syncthing are on the left.
func chart(rows []*row) []byte {
	var body strings.Builder
	var bottoms [2]int
	for i, title := range []string{"Between two devices", "One mount"} {
		bottoms[i] = chartMargin + 2*lineHeight
		fmt.Fprintf(&body, `<text x="%d" y="%d" font-size="16" font-weight="bold">%s</text>`+"\n", chartMargin+i*panelWidth, chartMargin+lineHeight/2, title)
	}
	for _, r := range rows {
		if i := slices.IndexFunc(r.series, func(s *series) bool { return slices.Contains(rivals, s.subject) }); i >= 0 {
			column := min(slices.Index(rivals, r.series[i].subject), 1)
			bottoms[column] = r.draw(&body, chartMargin+column*panelWidth, bottoms[column])
		}
	}
	width, height := chartMargin+2*panelWidth, max(bottoms[0], bottoms[1])
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12" fill="#1f2328">
<title>xetfs beside Syncthing, rclone and go-fuse's loopback</title>
<rect width="%[1]d" height="%[2]d" fill="#ffffff"/>
%[3]s</svg>
`, width, height, body.String())
}

// draw writes r's panel, whose bars start at zero, and returns where the next begins.
func (r *row) draw(out *strings.Builder, x, y int) int {
	better, longest := "less", 0.0
	if r.isRate() {
		better = "more"
	}
	for _, s := range r.series {
		longest = max(longest, median(s.values))
	}
	fmt.Fprintf(out, `<text x="%d" y="%d">%s; %s is better)</text>`+"\n", x, y, html.EscapeString(strings.TrimSuffix(r.name, ")")), better)
	for _, s := range r.series {
		y += lineHeight
		value, colour := median(s.values), "#afb8c1"
		if s.subject == "xetfs" {
			colour = "#0969da"
		}
		length := max(1, int(barWidth*value/longest))
		fmt.Fprintf(out, `<text x="%d" y="%d" fill="#59636e">%s</text>`, x, y, html.EscapeString(s.subject))
		fmt.Fprintf(out, `<rect x="%d" y="%d" width="%d" height="14" fill="%s"/>`, x+labelWidth, y-11, length, colour)
		fmt.Fprintf(out, `<text x="%d" y="%d">%s</text>`+"\n", x+labelWidth+length+6, y, rounded(value))
	}
	return y + lineHeight*7/4
}
