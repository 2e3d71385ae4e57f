package sim

import (
	"bytes"
	"math"
	"strconv"
	"strings"
	"time"
)

// parseSize accepts a whole number, also as spreadsheets write it: 512.00 or
// 5.12E+02. It refuses 1.000, which may be a thousand.
func parseSize(b []byte) (uint32, bool) {
	if n, ok := parseUint(b); ok {
		return uint32(n), n <= math.MaxUint32
	}
	text := strings.Replace(string(b), ",", ".", 1)
	_, fraction, _ := strings.Cut(text, ".")
	x, err := strconv.ParseFloat(text, 64)
	mayBeThousands := len(fraction) == 3 && isUint([]byte(fraction))
	return uint32(x), err == nil && !mayBeThousands && x >= 0 && x <= math.MaxUint32 && x == math.Trunc(x)
}

// parseSpan reads a number of units, with any fraction after a point.
func parseSpan(b []byte, unit time.Duration) (time.Duration, bool) {
	whole, fraction, _ := bytes.Cut(b, []byte("."))
	n, ok := parseUint(whole)
	if !ok || n >= uint64(math.MaxInt64/unit) {
		return 0, false
	}
	span := time.Duration(n) * unit
	for _, c := range fraction {
		if unit /= 10; c-'0' > 9 {
			return 0, false
		}
		span += time.Duration(c-'0') * unit
	}
	return span, true
}

// parseTTL takes nothing, 0 and Redis's -1 for never.
func parseTTL(ln line, b []byte, unit time.Duration) (time.Duration, error) {
	ttl, ok := parseSpan(b, unit)
	if ok || len(b) == 0 || string(b) == "-1" {
		return ttl, nil
	}
	if ttl, err := time.ParseDuration(string(b)); err == nil && ttl >= 0 {
		return ttl, nil
	}
	return 0, ln.errorf("the TTL %s is neither a number such as 1.5, below 292 years, nor a duration such as 90s", excerpt(b))
}

// isRounded recognises a long number that a spreadsheet has saved as 1.23457E+15.
func isRounded(b []byte) bool {
	if len(b) < 7 || b[1] != '.' && b[1] != ',' || string(b[len(b)-4:len(b)-2]) != "E+" {
		return false
	}
	_, err := strconv.ParseFloat(string(b[:1])+"."+string(b[2:]), 64)
	return err == nil
}

// scramble is a bijection that spreads keys evenly: the finaliser of SplitMix64.
func scramble(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
