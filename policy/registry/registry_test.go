package registry_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy/registry"
)

func ExampleLookup() {
	factory, err := registry.Lookup("LRU-K:k=3")
	if err != nil {
		panic(err)
	}
	cache, err := winnow.New(winnow.Config[string, int]{Capacity: 1000, Policy: factory})
	if err != nil {
		panic(err)
	}
	fmt.Println(cache.Policy())
	// Output: lru-k:k=3
}

func TestNamesAreFoundInAnyCase(t *testing.T) {
	for _, name := range registry.Names() {
		assert.Equal(t, name, lookup(t, " "+strings.ToUpper(name)).Name)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for name, want := range map[string]string{
		"":                      `unknown policy ""`,
		"lur":                   strings.Join(registry.Names(), ", "),
		"lru:k=2":               "takes no options",
		"lru-k:kk=2":            `unknown option "kk"; choose from k, history`,
		"lru-k:":                `unknown option ""`,
		"lru-k:k":               `option k needs a whole number, not ""`,
		"lru-k:k=0":             "K is 0; it must be from 1 to 8",
		"mq:history=nan":        "History is NaN",
		"mq:lifetime=soon":      "needs a number or a duration such as 30s",
		"mq:lifetime=-1s":       "LifetimeDuration is -1s",
		"tinylfu:adaptive":      "needs true or false",
		"mq:queues=9":           "Queues is 9",
		"s3fifo:small=1":        "Small is 1; it must be above 0 and below 1",
		"s3fifo:ghost=x":        "needs a number",
		"gclock:ceiling=256":    "Ceiling is 256",
		"clock:referenced=yes":  "needs true or false",
		"wsclock:window=5":      "needs a duration",
		"nru:tick=0s":           "Tick is 0s; it must be above 0",
		"nru:seed=-1":           "needs a whole number from 0",
		"segmented:hot=0.6":     "add up to less than 1",
		"sampled-lru:samples=0": "Samples is 0",
		"lfu:ageing=+inf":       "Ageing is +Inf",
	} {
		_, err := registry.Lookup(name)
		assert.ErrorContains(t, err, want, name)
	}
}

func TestEveryOptionHasAnEffect(t *testing.T) {
	keys := skewed(100, 10_000)
	misses := func(name string) int { return tracetest.Replay(oneShard(t, lookup(t, name), 100, fixedHash), keys) }
	for _, name := range []string{
		"s3fifo:small=0.5", "s3fifo:ghost=0", "clock:referenced=true", "gclock:ceiling=1", "wsclock:window=1h",
		"wsclock:referenced=true", "nru:tick=1h", "nru:seed=1", "nru:referenced=true", "enhanced-clock:referenced=false",
		"lru-k:k=3", "lru-k:history=0", "2q:probation=0.5", "2q:history=0.5", "mq:queues=2", "mq:lifetime=1",
		"mq:history=0", "slru:active=0.2", "segmented:hot=0.5", "segmented:warm=0.1", "sampled-lru:samples=1",
		"sampled-lru:seed=1", "allkeys-lfu:log-factor=0", "allkeys-lfu:decay=0", "allkeys-random:seed=1", "lfu:ageing=2",
		"mq:lifetime=1h", "tinylfu:adaptive=true",
	} {
		base, _, _ := strings.Cut(name, ":")
		want := misses(base)
		require.Equal(t, want, misses(base), "%s is not reproducible", base)
		assert.NotEqual(t, want, misses(name), name)
	}
}
