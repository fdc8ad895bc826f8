package swarm

// recent is a map that forgets what was put longest ago. Its zero value is empty.
type recent[K comparable, V any] struct{ now, old map[K]V }

func (r *recent[K, V]) get(key K) (V, bool) {
	if v, ok := r.now[key]; ok {
		return v, true
	}
	v, ok := r.old[key]
	return v, ok
}

// put keeps between half of limit entries and all of it.
func (r *recent[K, V]) put(key K, v V, limit int) {
	if r.now == nil || len(r.now) >= limit/2 {
		r.age()
	}
	delete(r.old, key)
	r.now[key] = v
}

// age forgets the older half.
func (r *recent[K, V]) age() { r.old, r.now = r.now, make(map[K]V) }

func (r *recent[K, V]) len() int { return len(r.now) + len(r.old) }
