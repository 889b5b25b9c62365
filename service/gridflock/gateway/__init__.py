"""An OCPP central system that is only a client of the public HTTP API."""
