package winnow

// A generic type is compiled in the package that instantiates it, which can
// inline a function of a package that it does not import only if a package that
// it does import has inlined it. This instantiation does that for the hot paths;
// without it, every atomic load in them is a call.
var _ = (*Cache[string, struct{}]).Get
