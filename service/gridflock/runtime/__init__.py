"""One writer for each pool: it orders commands, journals them, publishes and keeps time."""
