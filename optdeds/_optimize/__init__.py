"""The optimizer. It sees vectors and noisy gradients, and knows no queue.

docs/stopping.md describes the method.
"""
