//go:build linux || darwin

package arena

import "syscall"

const canMap = true

func reserve(size int) ([]byte, error) {
	return syscall.Mmap(-1, 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
}

func unmap(memory []byte) error { return syscall.Munmap(memory) }
