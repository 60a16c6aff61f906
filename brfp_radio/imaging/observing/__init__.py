"""Planned and simulated observations."""
