package lease

// hold counts one more reason to keep a value open.
func (c *Cache[K, V]) hold(value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holds[value]++
}

// lease is for a caller in a group, which keeps the value open so far.
func (c *Cache[K, V]) lease(value V) *Lease[V] {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holds[value]++
	c.stats.Leases++
	return &Lease[V]{Value: value, release: func() {
		c.mu.Lock()
		c.stats.Leases--
		c.mu.Unlock()
		c.letGo(value)
	}}
}

// letGo ends holds, and closes the values that have none left, even if closing one panics.
func (c *Cache[K, V]) letGo(values ...V) {
	if len(values) == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, value := range values {
		if c.holds[value]--; c.holds[value] == 0 {
			delete(c.holds, value)
			c.stats.Closed++
			defer c.closeUnlocked(value)
		}
	}
}

func (c *Cache[K, V]) closeUnlocked(value V) {
	c.mu.Unlock()
	defer c.mu.Lock()
	c.close(value)
}

// enter adds a call to the key's newest group.
func (c *Cache[K, V]) enter(key K) *group[V] {
	c.mu.Lock()
	defer c.mu.Unlock()
	g := c.groups[key]
	if g == nil || len(g.values) > 0 {
		g = &group[V]{older: g}
		if g.older != nil {
			g.older.newer = g
		}
		if same := key; key == same { // A NaN could not be removed, and finds no value.
			c.groups[key] = g
		}
	}
	g.calls++
	return g
}

// leave ends a call. A group with no calls left hands its values to the next older one,
// or else lets go of them.
func (c *Cache[K, V]) leave(key K, g *group[V]) {
	var free []V
	defer func() { c.letGo(free...) }()
	c.mu.Lock()
	defer c.mu.Unlock()
	if g.calls--; g.calls > 0 {
		return
	}
	if g.older != nil {
		g.older.values, g.older.newer = append(g.older.values, g.values...), g.newer
	} else {
		free = g.values
	}
	switch {
	case g.newer != nil:
		g.newer.older = g.older
	case g.older != nil:
		c.groups[key] = g.older
	default:
		delete(c.groups, key)
	}
}

// drop ends the cache's hold on a value, once the calls on its key that are in progress
// have returned.
func (c *Cache[K, V]) drop(key K, value V) {
	c.mu.Lock()
	g := c.groups[key]
	if g != nil {
		g.values = append(g.values, value)
	}
	if c.mu.Unlock(); g == nil {
		c.letGo(value)
	}
}
