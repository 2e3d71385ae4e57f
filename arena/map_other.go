//go:build !(linux || darwin || windows)

package arena

import "errors"

// Pages are on the heap here, so the functions below are never called.
const canMap = false

func reserve(int) ([]byte, error) { return nil, errors.ErrUnsupported }
func commit([]byte) error         { return errors.ErrUnsupported }
func decommit([]byte)             {}
func unmap([]byte) error          { return errors.ErrUnsupported }
