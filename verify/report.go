package verify

// maxViolations is how many violations a Report lists.
const maxViolations = 100

// Violation is something wrong with the entries [Index, End).
type Violation struct {
	Index  uint64 `json:"index"`
	End    uint64 `json:"end"`
	Code   string `json:"code"` // stable; see docs/auditing.md
	Detail string `json:"detail"`
}

// Report gathers the findings of a check, in bounded memory.
type Report struct {
	Checked    uint64      // entries
	Violations []Violation // the first hundred; neighbours with one code are joined
	total      int
	first      uint64
}

// Add records a violation.
func (r *Report) Add(v Violation) {
	if r.total++; r.total == 1 || v.Index < r.first {
		r.first = v.Index
	}
	const lookBack = 8 // One fault can raise several codes for each entry.
	for i := len(r.Violations) - 1; i >= max(0, len(r.Violations)-lookBack); i-- {
		if earlier := &r.Violations[i]; earlier.Code == v.Code && earlier.Index <= v.Index && v.Index <= earlier.End {
			earlier.End = max(earlier.End, v.End)
			return
		}
	}
	if len(r.Violations) < maxViolations {
		r.Violations = append(r.Violations, v)
	}
}

// Total returns how many violations were added, listed or not.
func (r *Report) Total() int { return r.total }

// FirstInvalid returns the lowest index that a violation covers, or nil.
func (r *Report) FirstInvalid() *uint64 {
	if r.total == 0 {
		return nil
	}
	return new(r.first)
}
