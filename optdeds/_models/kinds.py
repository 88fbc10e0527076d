"""The tables that hold the built-in kinds of model."""

from optdeds._models.chain.reader import read_chain
from optdeds._models.network.reader import read_network
from optdeds._reading.kind import ModelKind

BUILT_IN_KINDS = (
    ModelKind("network", read_network),
    ModelKind("chain", read_chain),
)
