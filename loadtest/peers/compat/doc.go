// Package compat tests winnow's drop-in packages against hashicorp/golang-lru and
// patrickmn/go-cache, and measures them beside those. It has only tests.
package compat
