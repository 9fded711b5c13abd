"""All of numba's settings: how functions are compiled, and where they are cached.

numba is slow to import, so that waits until something is compiled.
"""

import getpass
import hashlib
import os
import re
import sys
import tempfile
import types
import uuid
import zipfile
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, cached_property, partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

Compiled = Callable[..., Any]
Function = TypeVar("Function", bound=Compiled)

# Counting references to arrays would take most of a small function's time.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "nopython": True}
_SOURCES = Path(__file__).parent
_IMPORTED = re.compile(r" mesokin(\.\w+| import [\w, ]+)")
_unregistered: list[tuple[Compiled, Compiled, bool]] = []
"""What numba has yet to be told: a function, the one to compile for it, and whether to inline."""


@cache
def processor() -> tuple[str, ...]:
    """The target's triple, name and features, after any NUMBA_CPU_NAME override."""
    from numba.core.registry import cpu_target

    return tuple(cpu_target.target_context.codegen().magic_tuple())


@cache
def _source_digest(packages: frozenset[str]) -> str:
    """Of these packages, such as `ssa`, and of all that they import, directly or not.

    numba itself only looks at a function's own file, though it compiles in whatever that calls.
    """
    sources: dict[str, str] = {}
    waiting = set(packages)
    while waiting:
        name = waiting.pop()
        paths = sorted([*_SOURCES.glob(f"{name}.py"), *_SOURCES.glob(f"{name}/**/*.py")])
        sources[name] = "".join(path.read_text("utf-8") for path in paths)
        imported = " ".join(_IMPORTED.findall(sources[name]))
        waiting |= set(re.findall(r"\w+", imported)) - sources.keys()
    return hashlib.sha256("".join(sources[name] for name in sorted(sources)).encode()).hexdigest()


def _packages_of(*things: Any) -> frozenset[str]:
    paths = (getattr(thing, "__module__", "").split(".") for thing in things)
    return frozenset(path[1] for path in paths if path[0] == "mesokin")


@cache
def _cache_folder() -> str | None:
    """The first folder that takes a file, of the user's choice, their cache and a private one."""
    import platformdirs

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
    import numba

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


def _translated(body: Compiled, kinds: tuple[Any, ...], is_inlined: bool) -> Any:
    """To LLVM's code, which is optimised and assembled only as a part of what Python calls.

    numba itself would do both for each function with all its callees, and again for each caller
    that has other options.
    """
    from numba.core import codegen, compiler
    from numba.core.registry import cpu_target

    class Library(codegen.JITCodeLibrary):  # type: ignore[misc]
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    flags, typing, target = compiler.Flags(), cpu_target.typing_context, cpu_target.target_context
    cpu_target.options.parse_as_flags(flags, _OPTIONS | {"forceinline": is_inlined})
    flags.no_compile = flags.no_cpython_wrapper = True
    library = Library(target.codegen(), body.__name__)
    return compiler.compile_extra(typing, target, body, kinds, None, flags, {}, library)


def _call_translated(
    function: Compiled, body: Compiled, is_inlined: bool, is_allowed: Callable[[], bool]
) -> None:
    import numba
    from numba.extending import lower_builtin, type_callable

    translated = cache(lambda kinds: _translated(body, kinds, is_inlined))

    @wraps(body)
    def signature_for(*kinds: Any) -> Any:
        return translated(kinds).signature if is_allowed() else None

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = translated(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    type_callable(function)(lambda _: signature_for)
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(call)


@cache
def _can_translate() -> bool:
    """That leans on private parts of numba, so it is first tried on two small functions."""
    import numba

    def inner(x: float) -> float:
        return x + 1

    def outer(x: float) -> float:
        return 2 * inner(x)

    try:
        for function in (inner, outer):
            _call_translated(function, function, function is inner, lambda: True)
        return bool(numba.njit(lambda x: outer(x))(2.0) == 6)
    except Exception:
        return False


def _register(function: Compiled, body: Compiled, is_inlined: bool) -> None:
    """numba takes the first way that is allowed. The second is public, and twice as slow."""
    from numba.extending import overload

    _call_translated(function, body, is_inlined, _can_translate)
    options = _OPTIONS | {"forceinline": is_inlined}
    overload(function, jit_options=options, strict=False)(lambda *_, **__: body)


def _name_in_cache(function: Compiled, variant: Hashable, *scope: Any) -> str:
    import llvmlite
    import numba

    versions = (numba.__version__, llvmlite.__version__, sys.implementation.cache_tag)
    key = repr((variant, processor(), versions, _source_digest(_packages_of(function, *scope))))
    return f"{function.__name__}_{hashlib.sha256(key.encode()).hexdigest()[:24]}"


def compile_function(
    function: Callable[..., Any],
    signature: Any,
    variant: Hashable = (),
    counts_references: bool = True,
    **scope: Any,
) -> Compiled:
    """Compile `function` with `scope` added to its globals, through the disk cache if there is one.

    `signature` is numba's. `variant` tells apart the builds of one function. A function that
    allocates nothing is quicker without `counts_references`.

    numba's cache has no checksums, and its index is not safe against two writers. So numba only
    ever sees a private folder, which is kept as one zip file for each variant, processor and
    library version.
    """
    import numba

    while _unregistered:
        _register(*_unregistered.pop())
    named = types.FunctionType(function.__code__, {**function.__globals__, **scope})
    named.__qualname__ = _name_in_cache(function, variant, *scope.values())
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


class Loop:
    """A function that Python runs until compiling it pays. Both ways give the same bits.

    It allocates nothing, and is always called with the same types. `most_work` takes Python about
    a second, in whatever unit the caller takes from `work_left`.
    """

    def __init__(self, function: Compiled, most_work: float) -> None:
        self._function, self._most_work, self.work_left = function, most_work, most_work
        self._compiled: Compiled | None = None

    @cached_property
    def _is_stored(self) -> bool:
        folder = _cache_folder()
        return bool(folder and Path(folder, f"{_name_in_cache(self._function, ())}.zip").exists())

    def stays_in_python(self, work: float = 0) -> bool:
        """Whether it does for so much more work. If not, it never returns there."""
        if self.work_left > 0 and "numba" in sys.modules and self._is_stored:
            work += self._most_work  # Reading it then costs next to nothing.
        if work >= self.work_left:
            self.work_left = 0
        return self.work_left > 0

    def __call__(self, *arguments: Any) -> Any:
        if self.work_left > 0:
            with np.errstate(all="ignore"):
                return self._function(*arguments)
        if self._compiled is None:
            from numba import typeof

            signature = tuple(map(typeof, arguments))
            self._compiled = compile_function(self._function, signature, counts_references=False)
        return self._compiled(*arguments)


def compiled(function: Function) -> Function:
    """For a function that compiled ones call, and that allocates nothing."""
    _unregistered.append((function, function, False))
    return function


def inlined(function: Function) -> Function:
    """As `compiled`, for what runs at every jump: a call copies the addresses of all the tables."""
    return inlined_as(function)(function)


def inlined_as(body: Compiled) -> Callable[[Function], Function]:
    """For a function that only Python can run. Compiled code that calls it gets `body` inlined."""

    def mark(function: Function) -> Function:
        _unregistered.append((function, body, True))
        return function

    return mark
