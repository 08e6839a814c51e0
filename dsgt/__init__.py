"""Optimization over a network: sites that cannot pool their data reach the pooled answer."""
