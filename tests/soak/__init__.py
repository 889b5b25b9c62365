"""A seeded schedule of faults against two nodes under load: `make soak`."""
