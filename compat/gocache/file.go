package cache

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"io"
	"maps"
	"os"
)

// Save writes the items, expired ones included, as a gob of a map[string]Item.
// That is go-cache's format. It registers the type of each value with package gob,
// and fails on a value that gob cannot encode, such as nil.
func (c Cache) Save(w io.Writer) error {
	items := maps.Collect(c.s.items.All())
	for k, item := range items {
		if err := register(k, item.Object); err != nil {
			return err
		}
	}
	return gob.NewEncoder(w).Encode(items)
}

func register(k string, x any) (err error) {
	if x == nil {
		return fmt.Errorf("%w: the value of %q is nil", errRegister, k)
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: the value of %q has type %T: %v", errRegister, k, x, cause)
		}
	}()
	gob.Register(x)
	return nil
}

// SaveFile is Save into a file, which it creates or overwrites. If a value cannot
// be encoded, the file is left as it was.
func (c Cache) SaveFile(fname string) error {
	var encoded bytes.Buffer
	if err := c.Save(&encoded); err != nil {
		return err
	}
	return os.WriteFile(fname, encoded.Bytes(), 0o666)
}

// Load adds the items that this package's Save or go-cache's wrote, with their
// deadlines. A key whose item has not expired keeps it. A type of your own must
// first be registered with [gob.Register]. After an error, nothing has changed.
func (c Cache) Load(r io.Reader) error {
	var items map[string]Item
	if err := gob.NewDecoder(r).Decode(&items); err != nil {
		return err
	}
	for k, item := range items {
		c.s.setIf(k, item, func(old Item, found bool) bool { return !found || old.Expired() })
	}
	return nil
}

// LoadFile is Load from a file.
func (c Cache) LoadFile(fname string) error {
	f, err := os.Open(fname)
	if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // It is only read.
	return c.Load(f)
}
