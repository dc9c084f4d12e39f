package reclaim

// queue is a ring of retirements, in the order that they came. The zero value is empty.
type queue[T any] struct {
	ring        []tagged[T] // its length is 0 or a power of two
	first, size int
}

type tagged[T any] struct {
	item    T
	retired epoch
}

func (q *queue[T]) push(item T, retired epoch) {
	if q.size == len(q.ring) {
		grown := make([]tagged[T], max(2*q.size, 8))
		copy(grown[copy(grown, q.ring[q.first:]):], q.ring[:q.first])
		q.ring, q.first = grown, 0
	}
	q.ring[(q.first+q.size)&(len(q.ring)-1)] = tagged[T]{item, retired}
	q.size++
}

func (q *queue[T]) startsBefore(e epoch) bool { return q.size > 0 && q.ring[q.first].retired < e }

func (q *queue[T]) pop() T {
	item := q.ring[q.first].item
	q.ring[q.first] = tagged[T]{}
	q.first, q.size = (q.first+1)&(len(q.ring)-1), q.size-1
	return item
}

// trim drops the room that a backlog has left behind.
func (q *queue[T]) trim() {
	const kept = 1024
	if q.size == 0 && len(q.ring) > kept {
		*q = queue[T]{}
	}
}
