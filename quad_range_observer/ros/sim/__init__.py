"""Nodes that stand in for a vehicle and its sensors."""
