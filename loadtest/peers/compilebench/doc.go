// Package compilebench measures how long the compiler takes to instantiate a cache.
package compilebench
