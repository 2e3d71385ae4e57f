package column

// Reach returns s, lengthened with zeros if need be so that s[n] exists. It
// grows by an eighth, where append would leave up to half of the array unused.
func Reach[T any](s []T, n uint32) []T {
	if int(n) < len(s) {
		return s
	}
	grown := make([]T, int(n)+int(n)/8+16)
	copy(grown, s)
	return grown
}
