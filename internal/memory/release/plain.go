//go:build amd64 && gc && !purego && !race

package release

// Plain reports whether an assignment is a release store.
const Plain = true
