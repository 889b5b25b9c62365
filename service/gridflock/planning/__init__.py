"""Plans, forecasts and offers. Like the core, it knows no clock, socket or store."""
