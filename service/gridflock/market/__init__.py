"""The regulation market, as pure functions: what to offer, the score, and who is owed what."""
