"""Tell an operator, by signed webhooks, when trouble begins and ends."""
