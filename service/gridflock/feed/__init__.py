"""The link to a grid operator or a frequency meter. Only a client of the HTTP API."""
