"""The last few surfaces, so that filters run in a row on one mesh share its geometry.

The key is a digest of the arrays' contents, which notices edits that the hosts' own hashes miss.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.domain import Domain

MOST_SURFACES = 4
MOST_NODES = 4_000_000
"""Beyond this many nodes (about 1 GB once factorised) only the latest surface is kept."""

_domains: OrderedDict[Hashable, Domain] = OrderedDict()
_lock = threading.Lock()


def digest(vertices: Floats, faces: Ints) -> bytes:
    """A fingerprint of C-ordered arrays."""
    fingerprint = hashlib.sha256(str((vertices.shape, faces.shape)).encode())
    fingerprint.update(vertices.data)
    fingerprint.update(faces.data)
    return fingerprint.digest()


def cached(key: Hashable, nodes: int, build: Callable[[], Domain]) -> Domain:
    """The domain with this key, built if need be. Room for its `nodes` is made first."""
    with _lock:
        if key in _domains:
            _domains.move_to_end(key)
            return _domains[key]
        _make_room(nodes)
    domain = build()
    with _lock:
        _make_room(nodes)
        return _domains.setdefault(key, domain)


def _make_room(nodes: int) -> None:
    while _domains and (
        len(_domains) >= MOST_SURFACES
        or nodes + sum(domain.geometry.nodes[0].size for domain in _domains.values()) > MOST_NODES
    ):
        _domains.popitem(last=False)


def clear_cache() -> None:
    """Free the geometry and factorisations that are kept for reuse. A `Surface` keeps its own."""
    with _lock:
        _domains.clear()
