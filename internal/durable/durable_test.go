package durable

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestAFileIsReplacedWholeOrNotAtAll(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	path := filepath.Join(dir, "file")
	if err := errors.Join(MkdirAll(dir), MkdirAll(dir), WriteFile(path, []byte("longer")), WriteFile(path, []byte("new"))); err != nil {
		t.Fatal(err)
	}
	if err := os.Mkdir(path+".new", 0o700); err != nil {
		t.Fatal(err)
	}
	if WriteFile(path, []byte("failed")) == nil || MkdirAll(path) == nil {
		t.Error("an obstacle went unreported")
	}
	if data, err := os.ReadFile(path); string(data) != "new" {
		t.Errorf("%q, %v", data, err)
	}
	for _, p := range []string{dir, path} {
		if info, err := os.Stat(p); err != nil || info.Mode()&0o077 != 0 {
			t.Errorf("%s is not private: %v", p, err)
		}
	}
}
