//go:build linux

package main

import (
	"encoding/xml"
	"slices"
	"testing"
)

func TestTheChartHasBarsInProportionToTheMediansOfRowsWithARival(t *testing.T) {
	f := newFigures()
	for _, v := range []float64{90, 1, 2} {
		f.add("a < b (s)", "xetfs", v)
		f.add("alone (s)", "xetfs", v)
	}
	f.add("a < b (s)", "syncthing", 4)
	var svg struct {
		Rects []struct {
			Width int `xml:"width,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal(chart(f.rows), &svg); err != nil {
		t.Fatal(err)
	}
	var widths []int
	for _, bar := range svg.Rects[1:] { // after the background
		widths = append(widths, bar.Width)
	}
	if !slices.Equal(widths, []int{barWidth / 2, barWidth}) {
		t.Errorf("the bars have the widths %v", widths)
	}
}
