"""The journal, snapshots and history, in a SQL database."""
