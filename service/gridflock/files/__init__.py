"""Readers for signal, price and charging-session files."""
