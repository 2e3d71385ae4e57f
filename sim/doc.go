// Package sim tells how a cache would do on given traffic with another policy or
// another size.
//
// [Open] reads a trace, and [Run] replays it through the real cache. On a live
// cache, [Record] writes such a trace, and [NewEstimator] estimates the hit ratio
// at other sizes without one.
package sim
