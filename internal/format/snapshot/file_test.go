package snapshot

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func writeText(text string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}
}

func assertHolds(t *testing.T, path, want string) {
	t.Helper()
	got, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, want, string(got))
}

func TestTheOldFileIsWholeUntilTheNewOneIs(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	require.NoError(t, WriteFile(path, writeText("old")))
	halfway := func(end func() error) error {
		return WriteFile(path, func(w io.Writer) error {
			_, err := w.Write(bytes.Repeat([]byte("new"), 100_000))
			require.NoError(t, err)
			assertHolds(t, path, "old")
			return end()
		})
	}
	assert.ErrorIs(t, halfway(func() error { return io.ErrShortWrite }), io.ErrShortWrite)
	assert.Panics(t, func() { _ = halfway(func() error { panic("codec") }) })
	assertHolds(t, path, "old")
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, files, 1)
	assert.ErrorIs(t, WriteFile(filepath.Join(dir, "absent", "file"), writeText("")), fs.ErrNotExist)
}

func TestPermissionsAndLinksAreKept(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no permission bits")
	}
	path, link := filepath.Join(t.TempDir(), "file"), filepath.Join(t.TempDir(), "link")
	permissions := func() fs.FileMode {
		info, err := os.Stat(path)
		require.NoError(t, err)
		return info.Mode().Perm()
	}
	require.NoError(t, WriteFile(path, writeText("old")))
	assert.EqualValues(t, 0o600, permissions())

	require.NoError(t, os.Chmod(path, 0o640))
	require.NoError(t, os.Symlink(path, link))
	require.NoError(t, WriteFile(link, writeText("new")))
	assertHolds(t, path, "new")
	assert.EqualValues(t, 0o640, permissions())
}
