package test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

type fileListing struct {
	Kind  string
	Files []struct {
		Path, Hash string
		Size       int64
	}
}

func TestAMemberThatImportsABundleFetchesNoneOfIt(t *testing.T) {
	t.Parallel()
	a, data, gone := newDevice(t, "a").mount(), noise(1, 2<<20), noise(2, 50<<10)
	a.write("f", gone)
	a.at("other").mount().write("f", gone[1000:])
	a.sync()
	a.write("f", data)
	a.write("d/copy", data)
	bundle := a.beside("bundle")
	a.run("export", a.dir, bundle, "--hmac-key", "00ff")
	a.refuses(1, "in use", "export", a.dir, bundle)
	a.refuses(1, "in a mounted folder", "export", a.dir, a.path("out"))

	shard, tonic := decode[fileListing](a, "inspect", bundle+"/folder.shard", "--hmac-key", "00ff"), decode[fileListing](a, "inspect", bundle+"/folder.tonic")
	if tonic.Kind != "tonic" || len(shard.Files) != 2 || !slices.Equal(shard.Files, tonic.Files) {
		t.Fatalf("the shard has %+v, and the .tonic %+v", shard, tonic)
	}
	xorbs, _ := filepath.Glob(bundle + "/xorbs/*")
	var all []byte
	for _, path := range xorbs {
		a.run("inspect", path)
		content, err := os.ReadFile(path)
		must(t, err)
		all = append(all, content...)
	}
	if len(all) < len(data) || len(all) > len(data)*11/10 || bytes.Contains(all, gone[30<<10:][:64]) {
		t.Fatalf("the xorbs have %d bytes, or more than this version", len(all))
	}

	b := newDevice(t, "b").join(a)
	b.refuses(1, "HMAC does not match", "import", bundle, b.dir, "--hmac-key", "01")
	b.refuses(1, "not published", "mount", "--join", bundle+"/folder.tonic", b.beside("public"))
	b.run("import", bundle, b.dir, "--hmac-key", "00ff")
	if b.expect("d/copy", data); b.status().FetchedBytes != 0 {
		t.Fatalf("%d bytes were fetched", b.status().FetchedBytes)
	}
}

func TestABundleSeedsAReaderWithNoNetworkUnlessItIsDamaged(t *testing.T) {
	t.Parallel()
	a, data := newDevice(t, "a").fast().steady().mount("--hash", "sha256"), noise(1, 1<<20)
	a.write("d/f", data)
	private, bundle := a.beside("private"), a.beside("bundle")
	a.run("export", a.dir, private)
	a.publish()
	a.run("export", a.dir, bundle)
	a.run("stop")

	b := newDevice(t, "b").mount("--join", bundle+"/folder.tonic")
	b.refuses(1, "another folder", "import", private, b.dir)
	b.refuses(1, "has no HMAC", "import", bundle, b.dir, "--hmac-key", "01")
	for script, want := range map[string]string{
		`printf XXXX | dd of="xorbs/$(ls -S xorbs | head -1)" bs=1 seek=5000 conv=notrunc`: "does not match its hash",
		`truncate -s -9 xorbs/*`:           "invalid xorb",
		`rm "xorbs/$(ls xorbs | head -1)"`: "a xorb is missing",
		`truncate -s 100G xorbs/*`:         "oversized",
		`sed -i s,d/f,d/g, folder.shard`:   "not those of the .tonic",
		`truncate -s -1 folder.tonic`:      "truncated",
		`rm folder.tonic`:                  "did not finish",
	} {
		b.sh(`cd ..; rm -rf copy; cp -r "` + bundle + `" copy; cd copy; ` + script)
		b.refuses(1, want, "import", b.beside("copy"), b.dir)
	}
	b.run("import", bundle, b.dir)
	b.expect("d/f", data)

	// A reader can pass the version on by disk, and an older bundle turns nothing back.
	b.run("export", b.dir, b.beside("again"))
	b.sh(`diff -r ../again "` + bundle + `"`)
	a.mount().put("later", "text")
	b.await("later", []byte("text"))
	b.run("import", bundle, b.dir)
	if b.expectText("later", "text"); b.status().FetchedBytes != 4 {
		t.Fatalf("%d bytes were fetched", b.status().FetchedBytes)
	}
}
