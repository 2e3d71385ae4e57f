package cache

import "errors"

// go-cache exports no error values, so its callers match the text of an error.
// That is why these texts are go-cache's, capitals and all.

func itemError(k, problem string) error { return errors.New("Item " + k + " " + problem) }

func valueError(k, problem string) error { return errors.New("The value for " + k + " " + problem) }

//nolint:staticcheck // See above.
var (
	errNotFound = errors.New("Item not found")
	errRegister = errors.New("Error registering item types with Gob library")
)
