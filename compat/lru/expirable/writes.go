package expirable

import "time"

// write is the latest Add of a key. Its time counts from the cache's creation.
type write[K comparable] struct {
	key          K
	at           time.Duration
	older, newer *write[K]
}

// writes is a list in the order of writing. All entries have the same TTL, so
// that is also the order in which they expire. The zero value is empty.
type writes[K comparable] struct{ oldest, newest *write[K] }

func (l *writes[K]) push(w *write[K]) {
	l.join(l.newest, w)
	l.join(w, nil)
}

func (l *writes[K]) remove(w *write[K]) {
	l.join(w.older, w.newer)
	w.older, w.newer = nil, nil
}

func (l *writes[K]) join(older, newer *write[K]) {
	if older == nil {
		l.oldest = newer
	} else {
		older.newer = newer
	}
	if newer == nil {
		l.newest = older
	} else {
		newer.older = older
	}
}
