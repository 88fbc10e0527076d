"""The tables that hold the built-in kinds of model."""

from optdeds._models.chain.reader import read_chain
from optdeds._models.line.reader import read_line
from optdeds._models.network.reader import read_network
from optdeds._models.project.reader import read_project
from optdeds._reading.kind import ModelKind

BUILT_IN_KINDS = (
    ModelKind("network", read_network),
    ModelKind("line", read_line),
    ModelKind("project", read_project),
    ModelKind("chain", read_chain),
)
