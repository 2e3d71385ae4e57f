// Package release has atomic stores that are ordered after the caller's earlier
// loads and stores, but may be overtaken by its later loads. That is all that the
// holder of a lock needs.
//
// sync/atomic offers only the stronger kind, which on amd64 is an exchange that
// drains the store buffer and costs as much as taking a lock. There, an aligned
// move is a release store. Everywhere else, and under the race detector, which
// must see each store, these are sync/atomic's.
package release
