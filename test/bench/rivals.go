//go:build linux

package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	fusefs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// syncthingConfig leaves the defaults, but for what would leave the machine and
// the watcher's delay.
const syncthingConfig = `<configuration version="36">
<folder id="bench" path="%s" type="sendreceive" rescanIntervalS="3600" fsWatcherEnabled="true" fsWatcherDelayS="1">
  <device id="%s"/><device id="%s"/>
</folder>
<device id="%[2]s" compression="metadata"><address>dynamic</address></device>
<device id="%[3]s" compression="metadata"><address>tcp://127.0.0.1:%d</address></device>
<gui enabled="false"/>
<options>
  <listenAddress>tcp://127.0.0.1:%d</listenAddress>
  <globalAnnounceEnabled>false</globalAnnounceEnabled><localAnnounceEnabled>false</localAnnounceEnabled>
  <relaysEnabled>false</relaysEnabled><natEnabled>false</natEnabled><stunKeepaliveStartS>0</stunKeepaliveStartS>
  <urAccepted>-1</urAccepted><crashReportingEnabled>false</crashReportingEnabled>
  <autoUpgradeIntervalH>0</autoUpgradeIntervalH><startBrowser>false</startBrowser>
</options>
</configuration>`

// syncthingPair returns two directories that Syncthing keeps alike.
func syncthingPair() (a, b string) {
	const firstPort = 22001
	var homes, dirs, ids [2]string
	for i, name := range []string{"a", "b"} {
		homes[i], dirs[i] = place(name+"-home"), place(name)
		output(exec.Command("syncthing", "generate", "--home", homes[i], "--no-default-folder", "--skip-port-probing"))
		ids[i] = output(exec.Command("syncthing", "serve", "--home", homes[i], "--device-id"))
	}
	for i := range homes {
		config := fmt.Sprintf(syncthingConfig, dirs[i], ids[i], ids[1-i], firstPort+1-i, firstPort+i)
		check(os.WriteFile(filepath.Join(homes[i], "config.xml"), []byte(config), 0o600))
		start(exec.Command("syncthing", "serve", "--home", homes[i], "--no-browser", "--no-restart", "--no-upgrade"))
		await(10*time.Millisecond, func() bool { _, err := os.Stat(filepath.Join(dirs[i], ".stfolder")); return err == nil })
	}
	return dirs[0], dirs[1]
}

// filesystem is a mounted directory, with a way to empty the kernel's caches of it.
type filesystem struct {
	dir     string
	remount func()
}

// served mounts what command serves at a directory that it is given.
func served(command func(backing, dir string) *exec.Cmd) filesystem {
	backing, dir := place("backing"), place("mount")
	mounted := func() bool { return bytes.Contains(get(os.ReadFile("/proc/self/mountinfo")), []byte(" "+dir+" ")) }
	stop := func() {}
	remount := func() {
		// rclone writes files back some seconds after they are closed.
		const list = `find . -type f -printf '%p %s\n' | sort | cksum`
		await(time.Second, func() bool { return sh(dir, list+" || true") == sh(backing, list+" || true") })
		stop()
		await(10*time.Millisecond, func() bool { return !mounted() })
		stop = start(command(backing, dir))
		await(10*time.Millisecond, mounted)
	}
	remount()
	return filesystem{dir, remount}
}

func rclone() filesystem {
	return served(func(backing, dir string) *exec.Cmd {
		return exec.Command("rclone", "mount", backing, dir, "--vfs-cache-mode", "full", "--cache-dir", place("cache"), "--config", os.DevNull)
	})
}

func loopback() filesystem {
	return served(func(backing, dir string) *exec.Cmd {
		return exec.Command(get(os.Executable()), "-loopback", backing, dir)
	})
}

func serveLoopback(backing, dir string) {
	timeout := time.Second
	server := get(fusefs.Mount(dir, get(fusefs.NewLoopbackRoot(backing)), &fusefs.Options{
		EntryTimeout: &timeout, AttrTimeout: &timeout, NullPermissions: true,
		MountOptions: fuse.MountOptions{MaxWrite: mib, DirectMount: true, DisabledCapabilities: fuse.CAP_PASSTHROUGH},
	}))
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	<-ctx.Done()
	check(server.Unmount())
}
