"""Formulas: text is parsed, lowered into a graph of scalar operations, and compiled.

A `Function` evaluates nodes of the graph, with exact derivatives, in NumPy. A `StateFormula`
is a short program for the nodes that follow the state of a simulation.
"""
