package slot

// Field is an optional 64-bit word of a slot, after its key and value.
type Field uint8

// The fields, in the order in which a slot has them. Those that a hit reads come
// first.
const (
	Deadline   Field = iota // of a Timed entry
	Hash                    // of a key whose hash cannot be computed again
	LastUse                 // for a sliding deadline; readers raise it without a lock
	Refresh                 // when the entry is next due a refresh, inverted so that 0 is never
	OwnTTL                  // of an entry that can be refreshed; 0 is none
	OwnRefresh              // its own RefreshAfter; 0 is none
	Weight
	Cost // the bits of a float64; 0 is none

	NumFields
)

// Fields is a set of fields.
type Fields uint16

// Set returns the set that has only f.
func (f Field) Set() Fields { return 1 << f }

// Has reports whether f is in the set.
func (s Fields) Has(f Field) bool { return s&f.Set() != 0 }
