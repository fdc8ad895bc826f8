package mode

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Threshold raises the votes that Majority needs, to a number or to a share of the
// voters. More than half are needed in any case, which is what the zero value asks.
type Threshold struct{ Votes, Percent int }

// ParseThreshold reads a number of votes, or a share as in "75%" or "0.75".
func ParseThreshold(text string) (Threshold, error) {
	if n, err := strconv.Atoi(text); err == nil && n >= 1 && n <= MaxDevices {
		return Threshold{Votes: n}, nil
	}
	number, percent := strings.CutSuffix(text, "%")
	share, err := strconv.ParseFloat(number, 64)
	if !percent {
		share *= 100
	}
	if err == nil && share >= 50 && share <= 100 {
		// Rounding down keeps 0.667 at two votes of three.
		return Threshold{Percent: int(math.Floor(share + 1e-9))}, nil
	}
	return Threshold{}, fmt.Errorf("%q is no threshold: give a number of votes, or a share from 50%% to 100%%", text)
}

func (t Threshold) of(voters int) int { return max(t.Votes, (t.Percent*voters+99)/100) }

// String is empty for the zero value.
func (t Threshold) String() string {
	switch {
	case t.Votes > 0:
		return strconv.Itoa(t.Votes)
	case t.Percent > 0:
		return strconv.Itoa(t.Percent) + "%"
	}
	return ""
}
