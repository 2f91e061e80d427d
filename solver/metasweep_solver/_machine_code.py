"""The machine code of the loops: built once per version of this package and kind of processor, then read from disk."""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import llvmlite
import platformdirs
from llvmlite import binding as llvm

from metasweep_solver._fingerprint import fingerprint, loop_sources

_LOADING = threading.Lock()
_DIGEST_BYTES = hashlib.sha256().digest_size


def ensure_compiled() -> None:
    """Load the machine code now, and not at the first call of a loop."""
    with _LOADING:
        _engine()


def address_of(symbol: str) -> int:
    with _LOADING:
        address = _engine().get_function_address(symbol)
    if not address:
        raise LookupError(f"the kernel's machine code has no {symbol}")
    return address


def _target() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # What LLVM's just-in-time linker can place on each architecture.
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(*_processor(), opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def _processor() -> tuple[str, str]:
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Some systems do not tell their features.
        return llvm.get_host_cpu_name(), ""


@functools.cache
def _engine() -> llvm.ExecutionEngine:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
    needed, _, code = _stored_or_built().partition(b"\n")
    if not all(map(llvm.address_of_symbol, needed.decode().split())):
        from metasweep_solver._compiler import provide_symbols

        provide_symbols()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _stored_or_built() -> bytes:
    """A line with the names of the functions that the code calls, and then an object file."""
    machine = " ".join([llvmlite.__version__, str(object.__basicsize__), llvm.get_process_triple(), *_processor()])
    name = f"loops-{fingerprint(loop_sources())}-{hashlib.sha256(machine.encode()).hexdigest()[:8]}"
    for folder in _folders():
        if content := _read(folder / name):
            return content
    with _locked(name) as path:
        if path and (content := _read(path)):
            return content
        from metasweep_solver._compiler import build

        needed, code = build(_target())
        content = " ".join(needed).encode() + b"\n" + code
        if path:
            # With a full disk the run goes on, and what was cut short fails its digest.
            with contextlib.suppress(OSError):
                path.write_bytes(hashlib.sha256(content).digest() + content)
        return content


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return content if hashlib.sha256(content).digest() == digest else None


def _folders() -> Iterator[Path]:
    if "NUMBA_CACHE_DIR" in os.environ:
        yield Path(os.environ["NUMBA_CACHE_DIR"])
    yield Path(__file__).parent / "__pycache__"
    yield platformdirs.user_cache_path("metasweep-kernel")
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            private = Path(tempfile.gettempdir()) / f"metasweep-kernel-{os.getuid()}"
            private.mkdir(mode=0o700, exist_ok=True)
            # Machine code is no use from a folder that someone else prepared in a shared place.
            if private.lstat().st_uid == os.getuid():
                yield private


@contextlib.contextmanager
def _locked(name: str) -> Iterator[Path | None]:
    """The file in the first writable folder, if any. Other processes wait for it, instead of compiling too."""
    for folder in _folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            file = (folder / name).open("ab")
        except OSError:
            continue
        with file:
            if sys.platform != "win32":
                import fcntl

                with contextlib.suppress(OSError):  # Some network file systems have no locks.
                    fcntl.flock(file, fcntl.LOCK_EX)
            yield folder / name
        return
    yield None
