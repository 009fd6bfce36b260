"""Batches of small complex matrices on vector lanes. Knows no physics."""
