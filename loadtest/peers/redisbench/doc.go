// Package redisbench compares a local hit of package tiered with the client-side
// caches of rueidis and go-redis, and with a round trip to Redis. It holds only
// benchmarks, which start their own redis-server:
//
//	go test -run '^$' -bench . -cpu 1,2 ./redisbench
package redisbench
