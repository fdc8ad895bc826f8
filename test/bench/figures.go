//go:build linux

package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// figures collects measurements by row and by subject, in order of first use.
type figures struct{ rows []*row }

// row is one quantity. Its name ends with the unit, in brackets.
type row struct {
	name   string
	series []*series
}

// series is what the runs gave for one subject.
type series struct {
	subject string
	values  []float64
}

// printed holds the rows of every workload so far, for the chart.
var printed []*row

func newFigures() *figures { return new(figures) }

func (f *figures) add(name, subject string, value float64) {
	i := slices.IndexFunc(f.rows, func(r *row) bool { return r.name == name })
	if i < 0 {
		i, f.rows = len(f.rows), append(f.rows, &row{name: name})
	}
	r := f.rows[i]
	j := slices.IndexFunc(r.series, func(s *series) bool { return s.subject == subject })
	if j < 0 {
		j, r.series = len(r.series), append(r.series, &series{subject: subject})
	}
	r.series[j].values = append(r.series[j].values, value)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// rounded returns v to three significant digits.
func rounded(v float64) string {
	return strconv.FormatFloat(get(strconv.ParseFloat(fmt.Sprintf("%.3g", v), 64)), 'f', -1, 64)
}

// isRate reports whether more is better.
func (r *row) isRate() bool {
	return strings.HasSuffix(r.name, "/s)") || strings.HasSuffix(r.name, "per s)")
}

// print gives each median with the range of its runs, and compares it with the
// first of its row.
func (f *figures) print() {
	for _, r := range f.rows {
		fmt.Println(r.name)
		first := r.series[0]
		for _, s := range r.series {
			m, base, spread, ratio := median(s.values), median(first.values), "one run", ""
			if len(s.values) > 1 {
				spread = fmt.Sprintf("%s to %s in %d runs", rounded(slices.Min(s.values)), rounded(slices.Max(s.values)), len(s.values))
			}
			switch {
			case s == first || base == 0 || m == 0:
			case r.isRate():
				ratio = fmt.Sprintf("%s has %.2f of it", first.subject, base/m)
			default:
				ratio = fmt.Sprintf("%.2fx that of %s", m/base, first.subject)
			}
			fmt.Println(strings.TrimRight(fmt.Sprintf("    %-12s %9s   %-30s %s", s.subject, rounded(m), spread, ratio), " "))
		}
	}
	printed = append(printed, f.rows...)
}
