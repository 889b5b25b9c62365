"""The controller itself: pure functions and state, with no clock, socket or wire model."""
