package config

import (
	"reflect"
	"slices"
	"strings"
)

// nearestKey returns the key of config.toml that takes the fewest edits to reach from typed.
func nearestKey(typed string) string {
	var keys []string
	for _, field := range reflect.VisibleFields(reflect.TypeFor[Settings]()) {
		if key := field.Tag.Get("toml"); key != "" {
			keys = append(keys, key)
		}
	}
	typed = strings.ToLower(typed[:min(len(typed), 64)])
	return slices.MinFunc(keys, func(a, b string) int { return distance(typed, a) - distance(typed, b) })
}

func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
