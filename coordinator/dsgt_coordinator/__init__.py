"""The coordinator: membership, topology and weights, barriers and results."""
