package checked

// Check verifies now the red zone of every live block and the poison of every
// block in quarantine, and reports each fault. Calling it often narrows down
// when a bad write happens.
func (a *Allocator) Check() { a.verify("Check", caller()) }

func (a *Allocator) verify(op string, at trace) {
	if !a.isOpen() {
		return
	}
	var reports []*Report
	for r := range a.ledger.all {
		var report *Report
		switch r.state {
		case live:
			report = r.overrun(op, at)
		case quarantined:
			report = a.writeAfterFree(&r, op, at)
		}
		if report != nil {
			reports = append(reports, report)
		}
	}
	for _, report := range reports {
		a.report(report)
	}
}

// Flush verifies every block in quarantine and gives it back to the parent,
// which then holds only the live blocks.
func (a *Allocator) Flush() { a.evict(0, "Flush", caller()) }

// evict shrinks the quarantine to limit bytes.
func (a *Allocator) evict(limit int, op string, at trace) {
	for a.isOpen() {
		r, ok := a.ledger.dequeue(limit)
		if !ok {
			return
		}
		report := a.writeAfterFree(&r, op, at)
		a.backing.release(r.extent)
		if report != nil {
			a.report(report)
		}
	}
}

func (a *Allocator) writeAfterFree(r *record, op string, at trace) *Report {
	if offset := a.backing.written(r.extent); offset >= 0 {
		return r.describe(UseAfterFree, offset, op, at)
	}
	return nil
}

func (r *record) overrun(op string, at trace) *Report {
	if offset := mend(r.redZone, canary); offset >= 0 {
		return r.describe(Overrun, len(r.block)+offset, op, at)
	}
	return nil
}
