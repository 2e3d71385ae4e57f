package loadtest

import (
	"cmp"
	"container/heap"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/winnowcache/winnow/internal/core/advice"
	"github.com/winnowcache/winnow/loadtest/internal/histogram"
)

// Projection is throughput on a machine that was simulated, not measured. The
// simulation knows shard locks alone. It leaves out memory bandwidth, sockets and
// writers of one key waiting for each other, so it is rough, and is better at
// ranking shard counts than at predicting a figure.
type Projection struct {
	Cores int
	// Hold is the measured time for which a write holds its shard's lock.
	Hold time.Duration
	// Points are simulated for the chosen policy, at core counts up to Cores and
	// at each one in Tuning.Scaling.
	Points []Scale
	// MedianError and WorstError compare Points with the Checked measurements of
	// Tuning.Scaling that the simulation was not fitted to.
	MedianError, WorstError float64
	Checked                 int
}

// sweep is a policy's shard counts, measured on so many cores.
type sweep struct {
	cores  int
	trials []Trial
}

// cost is the nanoseconds that a core spends before it takes a lock, and holding it.
type cost struct{ work, hold float64 }

// model is cores that each work, take a shard's lock, and work again.
type model struct {
	requestsPerLock float64
	// A shard's lines are near if the same core had it last, and otherwise far.
	near, far cost
	// retry is how long a core that finds a lock held takes to try again.
	retry float64
}

// fit returns a model for each shard count. What each costs one core is measured.
// What far lines add is taken from one count, the reference, on all cores.
func fit(one, all sweep) (models []model, reference int) {
	locks := all.pool()
	m := model{requestsPerLock: locks.requests / max(1, locks.locks), retry: float64(locks.wait) / max(1, locks.contended)}
	reference = slices.IndexFunc(all.trials, func(t Trial) bool { return t.Contention <= advice.AimedAt })
	if reference < 0 {
		reference = len(all.trials) - 1
	}
	nearHold := one.hold()
	var addedTotal, addedHold float64
	if all.cores > 1 {
		farShare := 1 - 1/float64(all.cores)
		addedTotal = max(0, all.busy(reference)-one.busy(reference)) * m.requestsPerLock / farShare
		addedHold = max(0, all.hold()-nearHold) / farShare
	}
	for i := range one.trials {
		total := one.busy(i) * m.requestsPerLock
		m.near, m.far = split(total, nearHold), split(total+addedTotal, nearHold+addedHold)
		models = append(models, m)
	}
	return models, reference
}

// pool adds up the probes whose shards were each locked often enough for a
// sample of the holds to be timed.
func (s sweep) pool() (sum probe) {
	const locksPerShard = 500
	for i, t := range s.trials {
		if i == 0 || t.probe.locks >= float64(locksPerShard*t.Shards) {
			sum.add(t.probe)
		}
	}
	return sum
}

func (s sweep) hold() float64 {
	locks := s.pool()
	return max(0, float64(locks.hold)/max(1, locks.locks)-clockCost())
}

// busy returns the nanoseconds that a core spends on a request.
func (s sweep) busy(trial int) float64 {
	return float64(s.cores) * float64(time.Second) / s.trials[trial].Load.Throughput
}

// split leaves some of the total outside the lock, however long the hold was measured to be.
func split(total, hold float64) cost {
	hold = min(hold, 0.9*total)
	return cost{work: total - hold, hold: hold}
}

// clockCost returns the nanoseconds that timing adds to what it times.
func clockCost() float64 {
	const readings = 64
	least := time.Duration(math.MaxInt64)
	for range 8 {
		start := histogram.Now()
		for range readings - 1 {
			histogram.Now()
		}
		least = min(least, histogram.Now()-start)
	}
	return float64(least) / readings
}

// attempt is a core's next try at a lock.
type attempt struct {
	at          float64
	core, shard int
}

type attempts []attempt

func (a attempts) Len() int           { return len(a) }
func (a attempts) Less(i, j int) bool { return a[i].at < a[j].at }
func (a attempts) Swap(i, j int)      { a[i], a[j] = a[j], a[i] }
func (attempts) Push(any)             { panic("loadtest: the cores are fixed") }
func (attempts) Pop() any             { panic("loadtest: the cores are fixed") }

// throughput simulates requests a second. locks is how often each shard is locked.
func (m model) throughput(locks []uint64, cores int) float64 {
	random := rand.New(rand.NewPCG(1, 1))
	upTo, total := make([]uint64, len(locks)), uint64(0)
	for i, n := range locks {
		total += n + 1 // a shard that was never locked still could be
		upTo[i] = total
	}
	pick := func() int {
		i, _ := slices.BinarySearch(upTo, 1+random.Uint64N(total))
		return i
	}
	freeAt, holder := make([]float64, len(locks)), make([]int, len(locks))
	queue := make(attempts, cores)
	for core := range queue {
		queue[core] = attempt{at: m.far.work * random.ExpFloat64(), core: core, shard: pick()}
	}
	heap.Init(&queue)

	taken := 0
	for range 50_000 + 200*cores {
		if a := &queue[0]; a.at < freeAt[a.shard] {
			a.at = max(freeAt[a.shard], a.at+m.retry*random.ExpFloat64())
		} else {
			c := m.far
			if holder[a.shard] == a.core {
				c = m.near
			}
			freeAt[a.shard], holder[a.shard] = a.at+c.hold, a.core
			a.at, a.shard = a.at+c.hold+c.work*random.ExpFloat64(), pick()
			taken++
		}
		heap.Fix(&queue, 0)
	}
	return float64(taken) * m.requestsPerLock * float64(time.Second) / queue[0].at
}

// project chooses the shard count by simulation. The sweeps are of the chosen policy.
func (t *tuner) project(one, all sweep) {
	models, reference := fit(one, all)
	p := &Projection{Cores: t.Cores, Hold: time.Duration(models[reference].far.hold)}
	t.out.Projection = p
	counts := slices.Concat(CoreCounts(Cores()), CoreCounts(t.Cores))
	slices.Sort(counts)
	counts = slices.Compact(counts)
	projected := map[int]float64{} // by shard count
	var misfits []float64
	for i, trial := range all.trials {
		for _, cores := range counts {
			point := Scale{Shards: trial.Shards, Cores: cores, Throughput: models[i].throughput(trial.locks, cores)}
			p.Points = append(p.Points, point)
			if cores == t.Cores {
				projected[trial.Shards] = point.Throughput
			}
			fitted := cores == one.cores || i == reference && cores == all.cores
			for _, measured := range t.out.Scaling {
				if measured.Shards == trial.Shards && measured.Cores == cores && !fitted {
					misfits = append(misfits, math.Abs(point.Throughput/measured.Throughput-1))
				}
			}
		}
	}
	if p.Checked = len(misfits); p.Checked > 0 {
		p.MedianError, p.WorstError = median(misfits), slices.Max(misfits)
	}
	t.chooseProjected(projected)
}

// nearTop is the share of the best projected throughput that is worth no more shards.
const nearTop = 0.9

func (t *tuner) chooseProjected(projected map[int]float64) {
	own := filter(t.out.Trials, func(x Trial) bool { return x.Policy == t.out.Best.Policy })
	byProjection := func(a, b Trial) int { return cmp.Compare(projected[a.Shards], projected[b.Shards]) }
	candidates := fewestMisses(own)
	top := projected[slices.MaxFunc(candidates, byProjection).Shards]
	best := filter(candidates, func(x Trial) bool { return projected[x.Shards] >= nearTop*top })[0]
	t.out.Best = best
	t.out.Reasons = append(t.out.Reasons, fmt.Sprintf(
		"With %s it is projected to serve %.1f million requests a second on %d cores, and %s. "+
			"That is the fewest shards within a tenth of the fastest count that keeps the hits.",
		shardCounts(best), projected[best.Shards]/1e6, t.Cores, costInHits(best)))
	if fastest := slices.MaxFunc(own, byProjection); nearTop*projected[fastest.Shards] > top {
		t.out.Reasons = append(t.out.Reasons, fmt.Sprintf(
			"With %s it is projected to be %.2f times as fast, but it hits %.2f points less.",
			shardCounts(fastest), projected[fastest.Shards]/projected[best.Shards], 100*(best.HitRatio-fastest.HitRatio)))
	}
}
