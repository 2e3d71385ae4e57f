package tiered

import (
	"context"
	"strings"

	"github.com/redis/rueidis"
)

// command is a Redis command or a script, without its key.
type command struct {
	name     string
	script   *script
	args     []string
	keyless  bool
	optional bool // the server's refusal of it is an answer, not a failure
}

// request is commands on one key, which are sent together but are not atomic.
type request struct {
	key      string
	commands []command
	bytes    int // about what it sends and receives
}

func newRequest(key string, commands ...command) request {
	r := request{key: key, commands: commands, bytes: len(key) * len(commands)}
	for _, c := range commands {
		for _, arg := range c.args {
			r.bytes += len(arg)
		}
	}
	return r
}

// large requests travel on connections of their own. One that is too slow, or that
// the server hangs up on, then takes no other with it.
func (r request) large() bool { return r.bytes > maxPipelineBytes }

// build names a script by its digest, unless Redis has to be sent its source.
func (r request) build(b rueidis.Builder, c command, withSource bool) rueidis.Completed {
	head := []string{c.name}
	if c.script != nil {
		if head = []string{"EVALSHA", c.script.digest, "1"}; withSource || c.name == "EVAL" {
			head = []string{"EVAL", c.script.source, "1"}
		}
	}
	built := b.Arbitrary(head...)
	if !c.keyless {
		built = built.Keys(r.key)
	}
	if built = built.Args(c.args...); r.large() {
		return built.Blocking()
	}
	return built.Build()
}

// reply answers a request.
type reply struct {
	messages []rueidis.RedisMessage // one for each command, unless cause is set
	cause    error                  // why the request failed
	err      error                  // the same for the caller, once Cache.explain has run
}

// text returns a command's string, or "" if it replied with nil or a refusal.
func (r reply) text(i int) string {
	s, _ := r.messages[i].ToString()
	return s
}

// number returns a command's integer, or 0 if it replied with a refusal.
func (r reply) number(i int) int64 {
	n, _ := r.messages[i].ToInt64()
	return n
}

// says reports whether err is an answer of the server's that contains text.
func says(err error, text string) bool {
	_, answered := rueidis.IsRedisErr(err)
	return answered && strings.Contains(err.Error(), text)
}

// pipeline sends requests, and then the source of the scripts that a node does not
// know. rueidis's own helper would load them on every node, and fail if one is down.
func pipeline(ctx context.Context, client rueidis.Client, requests []request) []reply {
	replies := make([]reply, len(requests))
	pending := make([]int, len(requests))
	for i := range pending {
		pending[i] = i
	}
	for _, withSource := range [...]bool{false, true} {
		var commands []rueidis.Completed
		for _, i := range pending {
			for _, c := range requests[i].commands {
				commands = append(commands, requests[i].build(client.B(), c, withSource))
			}
		}
		results := client.DoMulti(ctx, commands...)
		var unknown []int
		for _, i := range pending {
			n := len(requests[i].commands)
			replies[i], results = collect(requests[i], results[:n]), results[n:]
			if says(replies[i].cause, "NOSCRIPT") {
				unknown = append(unknown, i)
			}
		}
		pending = unknown
	}
	return replies
}

func collect(r request, results []rueidis.RedisResult) reply {
	messages := make([]rueidis.RedisMessage, len(results))
	for i, result := range results {
		if err := result.NonRedisError(); err != nil {
			return reply{cause: err}
		}
		// A key may change its type between two commands, which is no failure.
		m, err := result.ToMessage()
		if err != nil && !rueidis.IsRedisNil(err) && !says(err, "WRONGTYPE") && !r.commands[i].optional {
			return reply{cause: err}
		}
		messages[i] = m
	}
	return reply{messages: messages}
}
