package sim

import (
	"math"
	"slices"
)

// maxRun bounds the requests that one line of an ARC trace stands for.
const maxRun = 1 << 20

func isARCRow(row [][]byte) bool {
	return len(row) == 4 && !slices.ContainsFunc(row, func(field []byte) bool { return !isUint(field) })
}

// readARC reads lines of: first block, count, an unused number, request number.
func (t *Trace) readARC(in *lines) {
	t.info.Format = ARC
	words := splitter{delimiter: ' '}
	var block, left uint64
	t.next = func(r *Request) error {
		if left == 0 {
			ln, row, err := words.record(in)
			if err != nil {
				return err
			}
			if !isARCRow(row) {
				return ln.errorf("%s is not the four whole numbers of an ARC trace", excerpt(ln.text))
			}
			block, _ = parseUint(row[0])
			left, _ = parseUint(row[1])
			if left == 0 || left > maxRun || block > math.MaxUint64-(left-1) {
				return ln.errorf("a run of %d blocks from %d is out of range; an ARC line stands for 1 to %d", left, block, maxRun)
			}
		}
		r.Key = block
		block, left = block+1, left-1
		return nil
	}
}
