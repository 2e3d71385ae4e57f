//go:build !linux

package redistest

import (
	"net"
	"os"
	"os/exec"
	"strconv"
	"testing"
)

// reservePort returns a port that was free a moment ago.
func reservePort(testing.TB) (int, error) {
	l, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
	if err != nil {
		return 0, err
	}
	return l.Addr().(*net.TCPAddr).Port, l.Close()
}

func dieWithParent(*exec.Cmd) {}

func setPaused(tb testing.TB, p *os.Process, paused bool) error {
	kill, err := exec.LookPath("kill")
	if err != nil {
		tb.Skipf("this system cannot pause a process: %v", err)
	}
	signal := "-CONT"
	if paused {
		signal = "-STOP"
	}
	return exec.Command(kill, signal, strconv.Itoa(p.Pid)).Run()
}
