// Package arena holds the memory of a cache: slabs of slots that are read
// without a lock, and slabs of bytes that the collector does not scan.
//
// It is the only package of the module that imports unsafe, and it exports names
// for the rest of the module. Programs that use a cache have no need to import it.
package arena
