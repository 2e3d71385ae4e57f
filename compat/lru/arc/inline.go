package arc

// This instantiation lets importers inline the engine's hot paths; inline.go in
// package winnow says why.
var _ = (*ARCCache[string, struct{}]).Get
