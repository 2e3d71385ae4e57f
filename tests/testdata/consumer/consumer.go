// Package consumer instantiates a cache as a user's package does.
package consumer

import "github.com/winnowcache/winnow"

// Get is compiled for its listing.
func Get(c *winnow.Cache[uint64, uint64], key uint64) (uint64, bool) { return c.Get(key) }
