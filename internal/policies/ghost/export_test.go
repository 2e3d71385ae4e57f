package ghost

// StartAt makes an empty queue number its cells as if it had been long in use.
func (q *Queue) StartAt(number uint32) {
	q.rebuild()
	q.base = number
}
