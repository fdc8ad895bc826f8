package xorb

import (
	"bytes"
	"crypto/sha256"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/pierrec/lz4/v4"

	"github.com/xetfs/xetfs/internal/vectors"
	"github.com/xetfs/xetfs/store/digest"
)

func TestVectorsDecodeAndEncodeAgain(t *testing.T) {
	type vector struct {
		File   string
		Flags  byte
		Hash   digest.Hash `json:"xorb_hash"`
		Chunks []struct {
			Hash   digest.Hash
			SHA256 digest.Hash `json:"data_sha256"`
		}
	}
	for _, v := range vectors.Cases[vector](t, "xorb") {
		data := vectors.Read(t, "xorb", v.File)
		chunks, err := Parse(data)
		if err != nil || len(chunks) != len(v.Chunks) {
			t.Fatalf("%s: %d chunks, %v", v.File, len(chunks), err)
		}
		if h, err := Verify(digest.BLAKE3, chunks); err != nil || h != v.Hash {
			t.Errorf("%s: hash %v, %v", v.File, h, err)
		}
		b := NewBuilder(nil)
		for i, c := range chunks {
			plain, err := c.Plain(nil)
			if err != nil || c.Hash != v.Chunks[i].Hash || sha256.Sum256(plain) != v.Chunks[i].SHA256 {
				t.Errorf("%s: chunk %d is wrong: %v", v.File, i, err)
			}
			b.Add(c)
		}
		again := b.Finish()
		again[5] = v.Flags // says what was asked for, not what happened
		if !bytes.Equal(again, data) {
			t.Errorf("%s is written differently", v.File)
		}
	}
}

func pack(plain []byte) Chunk { return Pack(digest.BLAKE3.Sum(plain), plain, make([]byte, len(plain))) }

func sample() []byte {
	b := NewBuilder(nil)
	b.Add(pack(bytes.Repeat([]byte("compress me "), 100)))
	b.Add(pack([]byte("raw")))
	return b.Finish()
}

func TestOurFramesAreStandardAndRandomBytesStayRaw(t *testing.T) {
	text := bytes.Repeat([]byte("the quick brown fox "), 6000)
	c := pack(text)
	got, err := io.ReadAll(lz4.NewReader(bytes.NewReader(c.Payload)))
	if !c.Compressed || err != nil || !bytes.Equal(got, text) {
		t.Errorf("the frame reader got %d bytes: %v", len(got), err)
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(text)
	if pack(text).Compressed || pack(text[:900]).Compressed {
		t.Error("random bytes were compressed")
	}
}

func TestDamageIsRefusedOrHarmless(t *testing.T) {
	good := sample()
	chunks, _ := Parse(good)
	want, _ := Verify(digest.BLAKE3, chunks)
	for i := range good {
		if _, err := Parse(good[:i]); err == nil {
			t.Errorf("cut at %d: accepted", i)
		}
		bad := bytes.Clone(good)
		bad[i] ^= 0x40
		if chunks, err := Parse(bad); err == nil {
			if h, err := Verify(digest.BLAKE3, chunks); err == nil && h != want {
				t.Errorf("flip at %d: read as other content", i)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample())
	f.Fuzz(func(t *testing.T, data []byte) {
		chunks, err := Parse(data)
		if err != nil {
			return
		}
		if _, err := Verify(digest.BLAKE3, chunks); err != nil {
			return
		}
		for _, c := range chunks {
			if !c.Check(digest.BLAKE3, nil) {
				t.Fatal("Verify and Check disagree")
			}
		}
	})
}
