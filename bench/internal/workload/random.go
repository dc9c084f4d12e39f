package workload

// random is a linear congruential generator, with Knuth's MMIX constants. A
// step is a multiply and an add, and reads no table that would crowd the
// allocator out of the cache.
type random uint64

func seed(worker int) random { return random(worker+1) * 0x9e3779b97f4a7c15 }

func (x random) next() random { return x*6364136223846793005 + 1442695040888963407 }

// slot returns a number below n, from the top 16 bits.
func (x random) slot(n int) int { return int(uint64(x>>48) * uint64(n) >> 16) }

// size returns one of the n numbers from least up, from the next 32 bits.
func (x random) size(least, n int) int { return least + int(uint64(uint32(x>>16))*uint64(n)>>32) }
