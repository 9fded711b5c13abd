"""All of numba's settings: how functions are compiled, and where they are cached."""

import getpass
import hashlib
import os
import sys
import tempfile
import types
import uuid
import zipfile
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import platformdirs
from numba.core.registry import cpu_target
from numba.extending import register_jitable

Compiled = Callable[..., Any]
Function = TypeVar("Function", bound=Compiled)

# Counting references to arrays would take most of a small function's time.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def processor() -> tuple[str, ...]:
    """The target's triple, name and features, after any NUMBA_CPU_NAME override."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


@cache
def _source_digest(module: str) -> str:
    """Of the package that holds the module, such as `ssa`: compiled code calls into all of it."""
    sources = sorted((Path(__file__).parent / module.split(".")[1]).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@cache
def _cache_folder() -> str | None:
    """The first folder that takes a file, of the user's choice, their cache and a private one."""
    try:
        private = os.path.join(tempfile.gettempdir(), f"mesokin-{getpass.getuser()}")
    except (OSError, KeyError):
        private = None
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for folder in filter(None, (chosen, platformdirs.user_cache_dir("mesokin"), private)):
        try:
            os.makedirs(folder, mode=0o700, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # Cached code gets run, so a folder in the shared temporary space must be our own.
        if folder != private or os.stat(folder).st_uid == os.getuid():
            return folder
    return None


def _write_archive(folder: Path, archive: Path) -> None:
    """Whole or not at all, since other jobs may be reading it. A full disk only costs time."""
    partly = archive.with_suffix(f".{uuid.uuid4().hex}.tmp")
    with suppress(OSError):
        try:
            with zipfile.ZipFile(partly, "w", strict_timestamps=False) as file:
                for path in sorted(folder.rglob("*.nb[ic]")):
                    file.write(path, path.relative_to(folder))
            partly.replace(archive)
        finally:
            partly.unlink(missing_ok=True)


def _through_archive(build: Callable[[], Any], archive: Path, reads: bool) -> Compiled:
    with tempfile.TemporaryDirectory(prefix="mesokin-", ignore_cleanup_errors=True) as private:
        if reads:
            with zipfile.ZipFile(archive) as file:
                file.extractall(private)
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, private
        try:
            dispatcher = build()
        finally:
            numba.config.CACHE_DIR = previous
        if dispatcher.stats.cache_misses:
            _write_archive(Path(private), archive)
    return cast(Compiled, dispatcher)


def compile_function(
    function: Callable[..., Any],
    signature: Any,
    variant: Hashable = (),
    counts_references: bool = True,
    **scope: Any,
) -> Compiled:
    """Compile `function` with `scope` added to its globals, through the disk cache if there is one.

    numba's cache has no checksums, and its index is not safe against two writers. So numba only
    ever sees a private folder, which is kept as one zip file for each variant, processor and
    library version.
    """
    versions = (numba.__version__, llvmlite.__version__, sys.implementation.cache_tag)
    key = repr((variant, processor(), versions, _source_digest(function.__module__)))
    named = types.FunctionType(function.__code__, {**function.__globals__, **scope})
    named.__qualname__ = f"{function.__name__}_{hashlib.sha256(key.encode()).hexdigest()[:24]}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if not counts_references:
        options["_nrt"] = False
    if folder := _cache_folder():
        archive = Path(folder, f"{named.__qualname__}.zip")
        build = partial(numba.njit(signature, cache=True, **options), named)
        # Whatever is wrong with a stored file, it is written again.
        with suppress(Exception):
            return _through_archive(build, archive, reads=True)
        with suppress(Exception):
            return _through_archive(build, archive, reads=False)
    return numba.njit(signature, **options)(named)


def compiled(function: Function) -> Function:
    """For a function that compiled ones call, and that allocates nothing."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For what runs at every jump: a call copies the addresses of all the tables."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))
