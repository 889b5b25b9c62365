"""What is said to a pool and by it: settings, events, slots, changes and errors."""
