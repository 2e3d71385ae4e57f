package soak

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/bytecache"
)

func TestABriefSoakOfByteCachesFindsNothing(t *testing.T) {
	policies, err := Policies()
	require.NoError(t, err)
	r := run{Options: Options{Policies: policies, Steps: 2000, Patience: time.Minute}, rng: rand.New(rand.NewPCG(1, 1))}
	for r.report.Laps = range 4 {
		require.NoError(t, r.visitBytes())
	}
	require.Equal(t, 4, r.report.ByteCaches)
}

func TestAByteWorkerNoticesAWrongAnswer(t *testing.T) {
	for want, value := range map[string][]byte{
		"guarantee 2:":      byteValue(byteKey(1), 5, 10),
		"guarantee 1 or 13": byteValue(byteKey(0), 4, 10),
	} {
		cache, err := bytecache.New(bytecache.Config{MaxBytes: byteBudget, OffHeap: true})
		require.NoError(t, err)
		w := &byteWorker{byteSubject: &byteSubject{cache: cache}, rng: rand.New(rand.NewPCG(1, 1))}
		w.backend[0].floor.Store(5)
		require.NoError(t, cache.Set(byteKey(0), value))
		w.read(0)
		require.ErrorContains(t, w.violation.Load(), want)
	}
}
