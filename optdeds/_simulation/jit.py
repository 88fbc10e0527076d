"""The decorators for kernels, which are compiled once per installation, and free of the GIL."""

import contextlib
import enum
import functools
import hashlib
import logging
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

from optdeds._start_up import start_up

start_up.start()
try:
    import numba
    from numba.core import event
    from numba.core.registry import CPUDispatcher
finally:
    start_up.stop()

_F = TypeVar("_F", bound=Callable[..., Any])
_configuring = threading.Lock()
_kernels: set[object] = set()


def kernel(function: _F) -> _F:
    """Compile a function of arrays and numbers on its first call, and keep the result on disk.

    Division by zero gives infinity or NaN, as in NumPy. A kernel may call kernels that its module
    has imported by name; numba alone would keep stale code when those change.
    """
    return _compile(function)


def inline(function: _F) -> _F:
    """As `kernel`, for a helper in a hot loop: its body is copied into each caller."""
    return _compile(function, forceinline=True)


def lean_kernel(function: _F) -> _F:
    """As `kernel`, for a function that creates no array and returns none.

    It counts no references to arrays, which in an event loop would cost more than the event.
    """
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def lean_inline(function: _F) -> _F:
    """As `inline`, for a function that creates no array and returns none."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True, forceinline=True)


def lean_helper(function: _F) -> _F:
    """As `lean_inline`, for a function that only kernels call.

    It gets no entry from Python, which would unpack every array and be slow to compile.
    """
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = _compile(function, _nrt=False, forceinline=True, **wrappers)
    if isinstance(compiled, CPUDispatcher):
        compiled.__class__ = _ForKernelsOnly
    return compiled


class _ForKernelsOnly(CPUDispatcher):  # type: ignore[misc]
    def __call__(self, *arguments: object) -> NoReturn:
        raise TypeError(f"Only a kernel can call {self.py_func.__name__}.")


class _Announcer(event.Listener):  # type: ignore[misc]
    """Logs each kernel that is compiled rather than loaded, since that takes a while."""

    def on_start(self, happening: event.Event) -> None:
        if (dispatcher := happening.data["dispatcher"]) in _kernels:
            logging.getLogger("optdeds.compile").info("Compiling %s", dispatcher.__name__)

    def on_end(self, happening: event.Event) -> None:
        pass


class _Timer(event.Listener):  # type: ignore[misc]
    """numba holds one lock whenever it loads or compiles anything."""

    def on_start(self, happening: event.Event) -> None:
        start_up.start()

    def on_end(self, happening: event.Event) -> None:
        start_up.stop()


event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _Timer())


def _compile(function: _F, **options: bool) -> _F:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if numba.config.DISABLE_JIT:
        return function
    _kernels.add(compiled)
    folder = _cache_root() / _fingerprint(function.__module__)
    # numba reads its setting once, here. With no writable folder it compiles in memory.
    with _configuring, contextlib.suppress(RuntimeError, OSError):
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
    return cast(_F, compiled)


def _cache_root() -> Path:
    if chosen := os.environ.get("OPTDEDS_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or os.path.expanduser("~/.cache")) / "optdeds"


@functools.cache
def _fingerprint(module_name: str) -> str:
    """A digest of a module's source, and of the kernels and constants that it has imported."""
    namespace = vars(sys.modules[module_name])
    digest = hashlib.blake2b(digest_size=8)
    with contextlib.suppress(KeyError, OSError):
        digest.update(Path(namespace["__file__"]).read_bytes())
    for value in namespace.values():
        if isinstance(value, enum.EnumType):
            digest.update(repr(value.__members__).encode())
        elif isinstance(value, int | float):  # numba freezes these into the code too.
            digest.update(repr(value).encode())
    callees = {
        value.py_func.__module__ for value in namespace.values() if numba.extending.is_jitted(value)
    }
    for callee in sorted(callees - {module_name}):
        digest.update(_fingerprint(callee).encode())
    return digest.hexdigest()
