"""The steps of a slot. `BoundedPolicy.decide` in `policies/base.py` runs them in order."""
