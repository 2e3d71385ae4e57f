package tiered

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/redis/rueidis"
)

// check connects, and returns an error if the server shows that the configuration
// can never work. It changes nothing in Redis.
func (c *Cache[V]) check() error {
	ctx := context.Background()
	_, err := c.link.exchange(ctx, writes, nil)
	if rejected(err) {
		fields := "Config.Redis"
		if c.config.Redis.Sentinel.MasterSet != "" {
			fields += " or Config.Redis.Sentinel"
		}
		return fmt.Errorf("tiered: %s is rejected by the server: %w", fields, reword(err))
	} else if err != nil {
		_ = c.redisFailed(err) // The hook has it.
		return nil
	}
	if err := c.checkScripts(ctx); err != nil {
		return err
	}
	if c.config.TTL == 0 {
		c.warnOfFilling(ctx)
	}
	return nil
}

// rejected reports whether an error in connecting is the server's answer to the
// options, which trying again would not change.
func rejected(err error) bool {
	if _, answered := rueidis.IsRedisErr(err); !answered && !errors.Is(err, rueidis.ErrNoCache) {
		return false
	}
	passing := []string{"LOADING", "BUSY", "CLUSTERDOWN", "MASTERDOWN", "TRYAGAIN", "max number of clients"}
	return !slices.ContainsFunc(passing, func(s string) bool { return strings.Contains(err.Error(), s) })
}

// The flag lets these run while writes are paused. Redis 6 takes it for a mistake
// in the script, which shows as well that scripts are allowed.
var (
	emptyScript = newScript("#!lua flags=no-writes\nreturn ''")
	timeScript  = newScript("#!lua flags=no-writes\nreturn redis.pcall('TIME').err or ''")
)

// checkScripts refuses a user who may write but could never store a load. One who
// may not write either is a reader, and reads need no scripts.
func (c *Cache[V]) checkScripts(ctx context.Context) error {
	ask := func(commands ...command) reply {
		return c.link.send(ctx, writes, []request{newRequest(c.config.Prefix, commands...)})[0]
	}
	test := emptyScript
	if c.config.ShareLoads {
		test = timeScript
	}
	var problem error
	switch r := ask(command{name: "EVAL", script: test}, command{script: test}); {
	case says(r.cause, "no permissions to run") || says(r.cause, "unknown command"):
		problem = fmt.Errorf("tiered: Config.Redis: loads need EVAL and EVALSHA: %w", r.cause)
	case r.cause == nil && r.text(0) != "":
		problem = fmt.Errorf("tiered: Config.ShareLoads needs the command TIME: %s", r.text(0))
	default:
		return nil
	}
	// Redis checks the permission first, and then refuses the expiry.
	if says(ask(command{name: "SET", args: []string{"", "XX", "PX", "0"}}).cause, "NOPERM") {
		return nil
	}
	return problem
}

// warnOfFilling warns if the server would never evict a value that has no TTL. One
// that does not tell its settings gets the benefit of the doubt.
func (c *Cache[V]) warnOfFilling(ctx context.Context) {
	info := command{name: "INFO", args: []string{"memory"}, keyless: true}
	r := c.link.send(ctx, untracked, []request{newRequest("", info)})[0]
	if r.cause != nil {
		return
	}
	settings := map[string]string{}
	for line := range strings.Lines(r.text(0)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		settings[name] = value
	}
	policy := settings["maxmemory_policy"]
	if settings["maxmemory"] == "0" || policy == "" || strings.HasPrefix(policy, "allkeys-") {
		return
	}
	warning := fmt.Errorf("tiered: Config.TTL is zero, and under maxmemory-policy %s Redis evicts no value "+
		"that lacks a TTL: once full, it will refuse writes for good", policy)
	if c.config.OnError == nil {
		slog.Warn(warning.Error())
	}
	_ = c.report(warning)
}
