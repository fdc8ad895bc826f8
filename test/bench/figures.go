package main

import (
	"fmt"
	"slices"
	"strconv"
)

// figures collects measurements by row and by subject, in order of first use.
type figures struct {
	rows     []string
	subjects map[string][]string
	values   map[[2]string][]float64
}

func newFigures() *figures {
	return &figures{subjects: make(map[string][]string), values: make(map[[2]string][]float64)}
}

func (f *figures) add(row, subject string, value float64) {
	if !slices.Contains(f.rows, row) {
		f.rows = append(f.rows, row)
	}
	if !slices.Contains(f.subjects[row], subject) {
		f.subjects[row] = append(f.subjects[row], subject)
	}
	f.values[[2]string{row, subject}] = append(f.values[[2]string{row, subject}], value)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// print gives each median, and its ratio to the first of its row.
func (f *figures) print() {
	for _, row := range f.rows {
		fmt.Printf("%-52s", row)
		first := median(f.values[[2]string{row, f.subjects[row][0]}])
		for i, subject := range f.subjects[row] {
			m := median(f.values[[2]string{row, subject}])
			if fmt.Printf("  %s %s", subject, strconv.FormatFloat(get(strconv.ParseFloat(fmt.Sprintf("%.3g", m), 64)), 'f', -1, 64)); i > 0 && first > 0 {
				fmt.Printf(" (%.2fx)", m/first)
			}
		}
		fmt.Println()
	}
}
