"""Seeds that follow from one another, so that no result depends on the order of the work."""

import hashlib


def derive_seed(seed: int, *labels: int | str) -> int:
    """A seed of 63 bits, independent of those for any other labels."""
    digest = hashlib.blake2b("/".join(map(str, (seed, *labels))).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1
