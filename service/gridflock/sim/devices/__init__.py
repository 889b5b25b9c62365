"""Simulated cars and chargers, which never read the controller's estimates."""
