"""State formulas at kernel speed."""

from optdeds._formula import program
from optdeds._simulation.jit import kernel

run_formula = kernel(program.run)
pull_formula = kernel(program.pull)
