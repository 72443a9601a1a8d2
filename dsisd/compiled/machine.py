"""Machine code: made by the compiler's process, kept on disk, and linked without Numba."""

import hashlib
import marshal
import os
import re
import stat
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from dsisd.errors import RunError

ALWAYS_THERE = re.compile(r"llvm\..*|mem(cpy|move|set)|(sin|cos|atan2|exp|log|log2|sqrt|hypot|floor)f?")
# Numba only translates. The compiler optimises once, as each kernel asks.
_SETTINGS = {"NUMBA_OPT": "0", "NUMBA_LOOP_VECTORIZE": "0", "NUMBA_DISABLE_INTEL_SVML": "1"}
_DIGEST = hashlib.sha256().digest_size
_engines: list[object] = []  # which own the code that has been handed out

Code = dict[str, tuple[str, bytes]]  # by `Kernel.label`: the entry's symbol, and its object file


def stored(source: Path) -> Code | None:
    """The code for a module's file, if it has been compiled as it now stands."""
    stamp = _stamp(source)
    return next(filter(None, (_read(place, stamp) for place in _places(source))), None)


def compiled(module: str, source: Path) -> Code:
    """Compile it now, unless another process just has, and store it if there is anywhere to."""
    with _one_at_a_time(source):
        if (code := stored(source)) is None:
            stamp, code = _stamp(source), _run_compiler(module)
            any(_write(place, stamp, code) for place in _places(source))
        return code


@contextmanager
def _one_at_a_time(source: Path) -> Iterator[None]:
    """Or every worker of a sweep would compile the same. Where files cannot be locked, they do."""
    with source.open("rb") as file:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _run_compiler(module: str) -> Code:
    kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment = kept | _SETTINGS | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-m", "dsisd.compiled.compiler", module]
    # Its own session keeps Ctrl-C away, which a live run takes to mean "after this batch".
    done = subprocess.run(command, env=environment, input=b"", capture_output=True, start_new_session=True)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()[-1500:]
        raise RunError(f"{module} could not be compiled: the compiler ended with code {done.returncode}. {said}")
    return marshal.loads(done.stdout)


def _places(source: Path) -> Iterator[Path]:
    """Beside the module's own bytecode, in the user's cache, or in a temporary folder that is this user's alone."""
    owner = hashlib.sha256(f"{source}{_processor()}{llvmlite.__version__}".encode()).hexdigest()[:12]
    name = f"{source.stem}.{owner}.code"
    yield Path(cache_from_source(str(source))).with_name(name)
    with suppress(RuntimeError):  # a user with no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dsisd" / name
    with suppress(OSError, AttributeError):  # Windows has no user ids
        folder = Path(tempfile.gettempdir(), f"dsisd-kernels-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        if (found := folder.lstat()).st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
            yield folder / name


def _stamp(source: Path) -> bytes:
    """Of all that the code depends on."""
    return hashlib.sha256(source.read_bytes() + _shared_stamp()).digest()


@cache
def _shared_stamp() -> bytes:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources + f"{_processor()}{llvmlite.__version__}{object.__basicsize__}".encode()).digest()


def _read(place: Path, stamp: bytes) -> Code | None:
    """None for a file that is missing, damaged or out of date."""
    try:
        stored = place.read_bytes()
    except OSError:
        return None
    digest, body = stored[:_DIGEST], stored[_DIGEST:]
    return marshal.loads(body) if digest == hashlib.sha256(stamp + body).digest() else None


def _write(place: Path, stamp: bytes, code: Code) -> bool:
    body = marshal.dumps(code)
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=place.parent) as folder:
            (draft := Path(folder) / place.name).write_bytes(hashlib.sha256(stamp + body).digest() + body)
            draft.replace(place)
    except OSError:
        return False
    return True


def link(code: Code) -> dict[str, int]:
    """Each entry's address."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target())
    for _, object_file in code.values():
        engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    _engines.append(engine)
    return {label: engine.get_function_address(symbol) for label, (symbol, _) in code.items()}


@cache
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # not every system can say
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target() -> Any:
    """A new one each time, since an engine takes its own over."""
    triple, name, features = _processor()
    kind = llvm.Target.from_triple(triple)
    relocation = "static" if kind.name.startswith("x86") else "default"
    return kind.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)
