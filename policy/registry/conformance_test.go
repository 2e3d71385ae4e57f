package registry_test

import (
	"testing"

	"github.com/winnowcache/winnow/internal/testing/tracetest"
	"github.com/winnowcache/winnow/policy/policytest"
	"github.com/winnowcache/winnow/policy/registry"
)

// extremes take the options to their limits, and down paths that defaults do not.
var extremes = []string{
	"s3fifo:small=0.99:ghost=0", "gclock:ceiling=255:referenced=true", "wsclock:window=1s:referenced=true",
	"nru:tick=1s:referenced=true", "enhanced-clock:referenced=false", "lru-k:k=1", "lru-k:k=8:history=16",
	"2q:history=0.5", "mq:queues=1:history=0", "mq:lifetime=0", "slru:active=0.999",
	"segmented:hot=0.01:warm=0.98:temp-ttl=0", "sampled-lru:samples=1",
	"allkeys-lfu:samples=16:log-factor=0:decay=0.01", "lfu:ageing=1", "mq:lifetime=1s", "tinylfu:adaptive=true",
}

func TestEveryPolicyConforms(t *testing.T) {
	names := registry.Names()
	if !tracetest.Race { // options change nothing that goroutines share
		names = append(names, extremes...)
	}
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			policytest.Run(t, lookup(t, name))
		})
	}
}
