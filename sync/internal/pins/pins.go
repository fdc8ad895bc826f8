// Package pins holds what folders and mirrors share of keeping paths on a device.
package pins

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/xetfs/xetfs/gitref"
)

// Within reports whether path is dir or lies beneath it. The top is "".
func Within(path, dir string) bool {
	return dir == "" || path == dir || strings.HasPrefix(path, dir+"/")
}

// Without deletes the pins at and beneath path, or says why there are none.
func Without[P any](all []P, path string, pathOf func(P) []byte) ([]P, error) {
	if left := slices.DeleteFunc(all, func(p P) bool { return Within(string(pathOf(p)), path) }); len(left) < len(all) {
		return left, nil
	}
	for _, p := range all {
		if dir := string(pathOf(p)); Within(path, dir) {
			return all, fmt.Errorf("it is pinned as part of %s; unpin that", gitref.Printable(cmp.Or(dir, "the whole folder")))
		}
	}
	return all, errors.New("that is not pinned; xetfs status lists what is")
}
