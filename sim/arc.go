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

// couldBeARC tells an ARC trace from other tables of four numbers. Its third number
// is zero, its fourth never falls, and its first is not a time.
func couldBeARC(rows [][][]byte) bool {
	var last [4]uint64
	var seen, overlaps int
	rising := true
	for _, row := range rows {
		if !isARCRow(row) {
			continue
		}
		var n [4]uint64
		for i, field := range row {
			n[i], _ = parseUint(field)
		}
		if n[2] != 0 || n[3] < last[3] {
			return false
		}
		if rising = rising && n[0] >= last[0]; n[0]-last[0] < last[1] {
			overlaps++
		}
		last = n
		seen++
	}
	// Blocks that only rise are a scan, whose runs do not overlap.
	return !rising || seen < fewestToJudge || 2*overlaps < seen
}

// headsKeys reports whether a header names a column of keys, and not ARC's first block.
func (g grid) headsKeys() bool {
	i := g.namedHeader(ReadOptions{})
	return i >= 0 && (!namesKey(g.rows[i][0], "") || keyColumn.rank(g.rows[i][0]) < keyColumn.unranked() || !couldBeARC(g.rows))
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
