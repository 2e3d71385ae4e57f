package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/sim"
)

// entriesFlag is a capacity that can only be a count. Like every size on the command
// line, it is read by sim.ParseCapacity.
type entriesFlag int

func (f *entriesFlag) String() string { return strconv.Itoa(int(*f)) }
func (f *entriesFlag) Type() string   { return "SIZE" }

func (f *entriesFlag) Set(s string) error {
	c, err := sim.ParseCapacity(s)
	switch {
	case err != nil:
		return err
	case c.Entries == 0:
		return errors.New("this command has no trace, and so takes only a count of entries (1000, 64k)")
	case c.Entries > math.MaxInt32:
		return fmt.Errorf("it is above %d", math.MaxInt32)
	}
	*f = entriesFlag(c.Entries)
	return nil
}

// leastMemory leaves room for the program, the count of keys and the readers' buffers.
const defaultMemory, leastMemory = 512 << 20, 128 << 20

// memoryFlag is the value of --memory, in bytes.
type memoryFlag int64

func (f *memoryFlag) String() string { return fmt.Sprintf("%dMiB", *f>>20) }
func (f *memoryFlag) Type() string   { return "SIZE" }

func (f *memoryFlag) Set(s string) error {
	c, err := sim.ParseCapacity(s)
	if err != nil || c.Bytes < leastMemory {
		return fmt.Errorf("give a size of %dMiB or more, such as 2GiB", leastMemory>>20)
	}
	*f = memoryFlag(c.Bytes)
	return nil
}

const day = 24 * time.Hour

func parseTTLs(list []string) (ttls []time.Duration, err error) {
	for _, text := range list {
		name := strings.ToLower(strings.TrimSpace(text))
		ttl, err := time.ParseDuration(name)
		if days, ok := strings.CutSuffix(name, "d"); ok {
			// Go has no unit of days, so they are read as hours.
			if ttl, err = time.ParseDuration(days + "h"); ttl > math.MaxInt64/24 || strings.ContainsAny(days, "hms") {
				err = strconv.ErrRange
			}
			ttl *= 24
		}
		switch {
		case name == "never" || err == nil && ttl == 0:
			ttl = winnow.Forever
		case err != nil || ttl < 0:
			return nil, fmt.Errorf("the TTL %q is neither a duration with its unit (90s, 10m, 1h, 7d) nor never", text)
		}
		ttls = append(ttls, ttl)
	}
	return ttls, nil
}

// formatTTL writes a TTL as it would be typed.
func formatTTL(ttl time.Duration) string {
	switch {
	case ttl == winnow.Forever:
		return "never"
	case ttl%day == 0:
		return fmt.Sprintf("%dd", ttl/day)
	case ttl%time.Hour == 0:
		return strings.TrimSuffix(ttl.String(), "0m0s")
	case ttl%time.Minute == 0:
		return strings.TrimSuffix(ttl.String(), "0s")
	}
	return ttl.String()
}
