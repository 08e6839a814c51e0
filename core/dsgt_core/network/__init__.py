"""Graphs, weights and schedules: who hears whom in each round, and how loudly."""
