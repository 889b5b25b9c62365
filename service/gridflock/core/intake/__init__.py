"""How events become changes."""
