package tiered

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/redis/rueidis"

	"github.com/winnowcache/winnow"
)

var (
	// ErrRedis is wrapped, with the cause, by the error for a request that Redis
	// refused or did not answer in time.
	ErrRedis = errors.New("tiered: Redis failed")
	// ErrDecode is wrapped, with the cause, by the error for a key that holds
	// something other than a value of the cache's codec.
	ErrDecode = errors.New("tiered: the value does not decode")
)

// explain gives each failed reply the caller's error, and reports the first.
func (c *Cache[V]) explain(ctx context.Context, replies []reply) []reply {
	var failure error
	for i, r := range replies {
		switch {
		case r.cause == nil:
			continue
		case failure != nil:
		case c.link.ctx.Err() != nil:
			failure = winnow.ErrClosed
		case ctx.Err() != nil:
			failure = ctx.Err()
		default:
			failure = c.redisFailed(r.cause)
		}
		replies[i].err = failure
	}
	return replies
}

func (c *Cache[V]) redisFailed(err error) error {
	c.stats.redisErrors.Add(1)
	return c.report(fmt.Errorf("%w: %w", ErrRedis, reword(err)))
}

// reword replaces the errors that would mislead.
func reword(err error) error {
	switch {
	case isTimeout(err):
		return errTimeout // It is not the caller's deadline, and must not look like it.
	case errors.Is(err, rueidis.ErrNoCache):
		return noTrackingError{err}
	}
	return err
}

// noTrackingError advises the cache's option in place of rueidis's.
type noTrackingError struct{ error }

func (e noTrackingError) Unwrap() error { return e.error }

func (e noTrackingError) Error() string {
	const advice = "client tracking over RESP3 is not available; Config.NoTracking does without it"
	return strings.NewReplacer(rueidis.ErrNoCache.Error(), advice, "\n", ": ").Replace(e.error.Error())
}

func (c *Cache[V]) decodeFailed(key string, err error) error {
	c.stats.decodeErrors.Add(1)
	return c.report(fmt.Errorf("%w: Redis key %q: %w", ErrDecode, c.config.Prefix+key, err))
}

// checkSize reports a value of more bytes than the limit.
func (c *Cache[V]) checkSize(key string, bytes int64) error {
	if bytes <= int64(c.config.MaxValueBytes) {
		return nil
	}
	c.stats.tooLarge.Add(1)
	return c.report(fmt.Errorf("tiered: Redis key %q has %d bytes, and Config.MaxValueBytes is %d: %w",
		c.config.Prefix+key, bytes, c.config.MaxValueBytes, winnow.ErrTooLarge))
}

func (c *Cache[V]) report(err error) error {
	if c.config.OnError != nil {
		c.config.OnError(err)
	}
	return err
}
