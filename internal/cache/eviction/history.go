// Package eviction learns which of a cache's entries are least likely to be read soon.
//
// A hand goes round the entries as in CLOCK, and each lap is a tick. An entry's
// [History] is its age, in ticks since its last hit, and its class, a decaying count of
// the ticks in which it was hit. Evicted keys keep theirs for a while, as ghosts.
//
// For each class and age, a [Model] counts how often the hand has found such a key, and
// how often that key was then wanted. From those rates it ranks each by the most hits
// per tick that keeping it for any length of time could earn. That is the idea of LHD
// (Beckmann, Chen and Cidon, NSDI 2018), here with ghosts, and with no work for a
// reader but to set a bit.
//
// No pattern is built in. Where keys cool off the model comes to act as LRU does, where
// popularity is steady as LFU, and on a loop as MRU. Until it has seen enough, it
// expects a key's hits to rise with its class and fall with its age.
package eviction

import "math"

// Tick counts the hand's laps. Only its low bits matter.
type Tick uint32

// History packs a key's class with the tick of its last hit.
type History uint16

const (
	stampBits = 10
	classes   = 16
	// Bits is the size of a History.
	Bits = stampBits + 4

	ages = 1 << stampBits
	// oldest is the age beyond which a stamp is moved up, so that it never wraps.
	oldest = ages * 3 / 4
	// halfLife is the ticks in which a count halves.
	halfLife = 12 * Sample
)

// Sample is how many entries the hand passes for each that is evicted. So it is also the
// ticks in which a cache evicts as many entries as it holds.
const Sample = 16

// counts has the count that each class stands for. Class 0 has only been written.
var counts = [classes]float64{1, 1.4, 1.7, 2, 2.5, 3, 3.6, 4.3, 5.2, 6.3, 8, 10, 13, 17, 23, 32}

// Ages are grouped in bands, each about 30% wider than the last.
const bands = 32

var (
	bandOf    [ages]uint8
	bandStart []int // the first age of each band in use, and then ages
	afterHit  [classes][bands]History
)

func init() {
	for age := 0; age < ages; {
		bandStart = append(bandStart, age)
		for end := min(age+max(age*3/10, 1), ages); age < end; age++ {
			bandOf[age] = uint8(len(bandStart) - 1)
			if siftBand[age] = bandOf[age]; age > oldest {
				siftBand[age] = lastBand
			}
		}
	}
	bandStart = append(bandStart, ages)
	for class := range classes {
		for band := range len(bandStart) - 1 {
			count, next := counts[class]*math.Exp2(-middle(band)/halfLife)+1, 1
			for next < classes-1 && (counts[next]+counts[next+1])/2 < count {
				next++
			}
			afterHit[class][band] = History(next << stampBits)
		}
	}
}

func middle(band int) float64 { return float64(bandStart[band]+bandStart[band+1]) / 2 }

// Begin returns the history of a key that has none.
func Begin(now Tick) History { return History(now % ages) }

// Age returns the ticks since the last hit.
func (h History) Age(now Tick) int { return int((now - Tick(h)) % ages) }

func (h History) class() int { return int(h>>stampBits) % classes }

// IsNew reports whether the key has never been hit.
func (h History) IsNew() bool { return h < ages }

// cell returns the place of h in the tables of counts and ranks.
func (h History) cell(now Tick) uint {
	return (uint(h>>stampBits)*bands + uint(bandOf[(now-Tick(h))%ages])) % cells
}

// Kept returns h, made younger if it would otherwise soon wrap round.
func (h History) Kept(now Tick) History {
	if h.Age(now) <= oldest {
		return h
	}
	return h&^(ages-1) | Begin(now-oldest+ages/16)
}

// Again returns the history of a key that has just been hit, had that been twice.
func (h History) Again() History { return afterHit[h.class()][0] | h%ages }

// Heat is a coarse history, which means the same in any cache: from 0, for a key that has never been
// hit, to Hottest.
type Heat uint8

// Hottest is the highest heat.
const Hottest Heat = 3

// Heat returns that of h. hit and again say whether the key has been wanted once, and twice, since h was last
// brought up to date.
func (h History) Heat(now Tick, hit, again bool) Heat {
	class := afterHit[h.class()][bandOf[h.Age(now)]].class() // which allows for its age
	if !hit {
		class = min(class-2, h.class())
	} else if again {
		class = afterHit[class][0].class()
	}
	switch {
	case class >= heatClasses[3]:
		return 3
	case class >= heatClasses[2]:
		return 2
	case hit || !h.IsNew():
		return 1
	}
	return 0
}

var heatClasses = [Hottest + 1]int{0, 2, 4, 8}

// Warm returns a history that stands for a heat.
func Warm(heat Heat, now Tick) History { return History(heatClasses[heat]<<stampBits) | Begin(now) }
