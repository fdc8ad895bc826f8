//go:build linux

package main

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
)

func init() {
	register("chadow", benchChadow)
	register("chadow-directory", benchDirectory)
}

// startDirectory returns a directory's address and its process.
func startDirectory() (string, *os.Process) {
	cmd := exec.Command(*program, "chadow", "directory", "--listen", "127.0.0.1:0")
	cmd.Env = append(os.Environ(), "XETFS_HOME="+place("directory"))
	printed := bufio.NewReader(get(cmd.StdoutPipe()))
	start(cmd)
	return strings.Fields(get(printed.ReadString('\n')))[2], cmd.Process
}

// benchChadow reads one published file by ut_xet, and by Chadow in open mode.
func benchChadow() {
	f, data, a := newFigures(), noise(gib), newDevice("a").mount()
	directory, _ := startDirectory()
	write(a.path("f"), false, data)
	links := [][2]string{{"ut_xet", a.run("publish", a.dir)}, {"chadow", a.run("publish", a.dir, "--chadow", directory)}}
	for range *runs {
		for _, link := range links {
			within(func() {
				b := newDevice("b")
				b.run("mount", "--join", link[1], b.dir)
				f.add("1 GiB read from one sharer (MB/s)", link[0], gib/1e6/seconds(func() { expect(b.path("f"), data) }))
			})
		}
	}
	f.print()
}

func sized(text string) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(text))), text...)
}

// chatter is a client of a directory that tells of each yell that it hears.
func chatter(in *bufio.Reader, heard func()) {
	const opEvent, opYell = 3, 4
	for {
		op, err := in.ReadByte()
		_, _ = in.Discard(map[byte]int{opEvent: 1, opYell: 8}[op])
		var length uint32
		if err != nil || binary.Read(in, binary.BigEndian, &length) != nil {
			return
		}
		if _, err := io.CopyN(io.Discard, in, int64(length)); err == nil && op == opYell {
			heard()
		}
	}
}

// benchDirectory times yells to a thousand clients, with and without one that never reads.
func benchDirectory() {
	const clients, yells = 1000, 200
	f := newFigures()
	directory, process := startDirectory()
	connect := func(n int, options func(fd int)) net.Conn {
		// The directory limits the connections from one address.
		d := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 1, byte(1+n%250))}, Control: func(_, _ string, c syscall.RawConn) error {
			return c.Control(func(fd uintptr) { options(int(fd)) })
		}}
		conn := get(d.Dial("tcp4", directory))
		cleanups = append(cleanups, func() { _ = conn.Close() })
		get(conn.Write(append([]byte{1}, sized(fmt.Sprint("user", n))...)))
		return conn
	}
	var hearing sync.WaitGroup
	conns := make([]net.Conn, clients)
	for n := range conns {
		conns[n] = connect(n, func(int) {})
		in := bufio.NewReader(conns[n])
		get(in.Peek(1)) // it is registered
		go chatter(in, hearing.Done)
	}
	yell := bytes.Join([][]byte{{4}, make([]byte, 8), sized(strings.Repeat("x", 4096))}, nil)
	for round, subject := range []string{"all read", "one never reads"} {
		if round == 1 {
			connect(clients, func(fd int) { check(syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_RCVBUF, 1024)) })
		}
		for n := range yells {
			hearing.Add(clients)
			f.add("a yell of 4 KiB heard by 1,000 clients (ms)", subject, 1000*seconds(func() { get(conns[n%clients].Write(yell)); hearing.Wait() }))
		}
	}
	var kib float64
	_, peak, _ := strings.Cut(string(get(os.ReadFile(fmt.Sprintf("/proc/%d/status", process.Pid)))), "VmHWM:")
	get(fmt.Sscan(peak, &kib))
	f.add("the directory's peak resident memory (MiB)", "xetfs", kib/1024)
	f.print()
}
