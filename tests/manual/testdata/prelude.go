// This file declares the names that the manual's fragments assume. Each fragment
// runs in a new process, in an empty folder.
//
// A name such as size_value is what "value" means in size.md alone.
package main

import (
	"context"
	"fmt"
	"os"
	"time"
	_ "time/tzdata" // for systems that have no time zones

	"github.com/winnowcache/winnow"
	"github.com/winnowcache/winnow/bytecache"
	"github.com/winnowcache/winnow/lru"
	"github.com/winnowcache/winnow/tiered"
)

type User struct{ Name, Tenant string }

var (
	ctx    = context.Background()
	config = winnow.Config[string, User]{Capacity: 1000, Stats: true}
	cache  = must(winnow.New(config))
	id     = "ada"
	ids    = []string{"ada", "grace"}
	user   = User{Name: "Ada", Tenant: "acme"}
	db     database
	path   = "file"
	file   = must(os.Create(path))
)

var (
	bytecache_key, bytecache_value, bytecache_buf = []byte("key"), []byte("value"), []byte{}

	bytecache_cache         = must(bytecache.New(bytecache.Config{MaxBytes: 1 << 20}))
	bytecache_readFromStore = func(_ context.Context, key []byte) ([]byte, error) { return key, nil }

	metrics_users       = cache
	metrics_sharedUsers *tiered.Cache[User]

	policies_mySpec = lru.New()

	snapshots_path = "users.snapshot"

	tiered_addr                 = "127.0.0.1:0" // No server can listen there.
	tiered_readUserFromDatabase = db.User
	tiered_tokens               *tiered.Cache[tiered_Token]
	tiered_requestToken         func(context.Context, string) (tiered_Token, error)
)

type (
	tiered_Token struct{ Lifetime time.Duration }
	tuning_K     = string
	tuning_V     = User
)

type database struct{}

func (database) User(_ context.Context, id string) (User, error) {
	return User{Name: id, Tenant: user.Tenant}, nil
}

func (database) Users(_ context.Context, ids []string) (map[string]User, error) {
	users := map[string]User{}
	for _, id := range ids {
		users[id] = User{Name: id, Tenant: user.Tenant}
	}
	return users, nil
}

func (database) Save(string, User) {}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var fragments = map[string]func() error{}

func register(name string, fragment func() error) bool {
	fragments[name] = fragment
	return true
}

func main() {
	if err := fragments[os.Args[1]](); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
