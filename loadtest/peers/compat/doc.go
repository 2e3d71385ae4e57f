// Package compat tests winnow's compat/lru and compat/lru/expirable against
// hashicorp/golang-lru, and measures them beside it. It has only tests.
package compat
