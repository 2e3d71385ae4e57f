// Package manual tests README.md, CONTRIBUTING.md and the pages under docs/.
//
// Every go block is compiled and run. A block with a package clause is a whole
// program, and a "text output" block after it is what it must print. Any other is a
// fragment. It may return an error, and it fails if it leaves one in err. Its
// imports are found by name, and the other names that it assumes come from
// testdata/prelude.go. The imports, types and functions that a fragment declares are
// known to its whole page.
//
// Every sh block starts at the root of the repository. The folders, packages,
// subcommands, flags and tests that it names must exist, and then it is run.
//
// A marker after the block's language turns a step off, and gives the reason:
//
//	go norun=server    compile it, but do not run it
//	go nobuild=module  check only its syntax, since go.mod lacks a module that it imports
//	sh norun=slow      check its names, but do not run it
//
// The reasons are slow, network, server, input (a trace or another file of the
// reader's), module, and setup (it changes the reader's machine or project).
package manual
