package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Settings are the keys of config.toml.
type Settings struct {
	AutoCommit   bool     `toml:"git_auto_commit"`
	FetchTimeout Duration `toml:"fetch_timeout"`
	CacheLimit   Size     `toml:"cache_limit"`
	Network
	Publishing
}

// Load reads the home's config.toml, which need not exist.
func (h Home) Load() (Settings, error) {
	path := filepath.Join(h.Config, "config.toml")
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Settings{}, err
	}
	s, err := parse(data)
	if err != nil {
		return s, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

func parse(data []byte) (Settings, error) {
	s := Settings{AutoCommit: true, FetchTimeout: Duration{30 * time.Second}, Network: defaultNetwork()}
	err := toml.NewDecoder(bytes.NewReader(plainText(data))).DisallowUnknownFields().Decode(&s)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		key := strings.Join(unknown.Errors[0].Key(), ".")
		return s, fmt.Errorf("line %d: unknown key %q; the nearest is %s", line, key, nearestKey(key))
	}
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := bad.Position()
		return s, fmt.Errorf("line %d: %s", line, strings.TrimPrefix(bad.Error(), "toml: "))
	}
	if err == nil && s.FetchTimeout.Duration <= 0 {
		err = errors.New("fetch_timeout must be more than zero")
	}
	return s, cmp.Or(err, s.Network.check(), s.Publishing.check())
}

// plainText undoes what editors do: a byte-order mark, UTF-16, and CR in line ends.
func plainText(data []byte) []byte {
	fallback := encoding.Nop
	switch {
	case len(data) > 1 && data[0] == 0:
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case len(data) > 1 && data[1] == 0:
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	if text, _, err := transform.Bytes(unicode.BOMOverride(fallback.NewDecoder()), data); err == nil {
		data = text
	}
	// Keys and values are ASCII, so a legacy code page can only matter in a comment.
	text := strings.ToValidUTF8(string(data), "?")
	return []byte(strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "", "\x1a", "", "\u00a0", " ").Replace(text))
}
