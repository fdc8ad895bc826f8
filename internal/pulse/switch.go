package pulse

import (
	"context"
	"sync"
)

// Switch turns work on and off. It is safe for concurrent use.
type Switch struct {
	mu       sync.Mutex
	on       context.Context
	turnOff  context.CancelFunc
	turnedOn chan struct{} // closed and replaced
}

// NewSwitch returns a Switch that is off.
func NewSwitch() *Switch {
	s := &Switch{turnedOn: make(chan struct{})}
	s.on, s.turnOff = context.WithCancel(context.Background())
	s.turnOff()
	return s
}

// Set turns it on or off.
func (s *Switch) Set(on bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !on {
		s.turnOff()
	} else if s.on.Err() != nil {
		s.on, s.turnOff = context.WithCancel(context.Background())
		close(s.turnedOn)
		s.turnedOn = make(chan struct{})
	}
}

// State returns a context that has ended while the Switch is off, and a channel that is
// closed when it is next turned on.
func (s *Switch) State() (on context.Context, turnedOn <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.on, s.turnedOn
}

// Context returns the context of State.
func (s *Switch) Context() context.Context {
	on, _ := s.State()
	return on
}
