"""The C model, compiled and loaded, where there is a compiler."""

import ctypes
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hdlfilt.graph.c_source import c_source, is_ring
from hdlfilt.graph.interpreter import Answer, Controls, History
from hdlfilt.graph.steps import Step, cycle_of

log = logging.getLogger(__name__)

_COMPILE_SECONDS = 120
_HEADERS = "#include <stddef.h>\n#include <stdint.h>\n#include <string.h>"
_RUN = """
#if CYCLE > 1
#define PHASE , (uint32_t)((start + n) % CYCLE)
#else
#define PHASE
#endif
#ifdef _WIN32
__declspec(dllexport)
#endif
void run(model_state *kept, int64_t count, int64_t start, const int64_t *in, int64_t *out,
    int64_t *railed, const int64_t *clear, const int64_t *low, const int64_t *high)
{
    /* A small state can live in registers. A large one would not fit on the stack. */
#if IN_PLACE
    model_state *const state = kept;
#else
    model_state own = *kept, *const state = &own;
#endif
    for (int64_t n = 0; n < count; n++) {
        if (clear && clear[n]) memset(state, 0, offsetof(model_state, clipped));
#if LIMITS
        int flag;
        out[n] = advance(state, in[n], low[n], high[n], &flag PHASE);
        railed[n] = flag;
#else
        out[n] = advance(state, in[n] PHASE);
#endif
    }
    *kept = *state;
}
"""


@dataclass(frozen=True)
class Native:
    library: ctypes.CDLL
    word_bytes: int

    def run(
        self, history: History, samples: NDArray[np.int64], controls: Controls, start: int = 0
    ) -> Answer:
        """As `interpreter.run`."""
        size = self.word_bytes
        past = [word for words in history for word in list(words)[:-1]]
        packed = b"".join(word.to_bytes(size, "little", signed=True) for word in (*past, 0))
        # Room for each ring's index, and for the padding behind them.
        state = ctypes.create_string_buffer(packed, len(packed) + 4 * len(history) + size)
        outputs, railed = np.empty(len(samples), np.int64), np.zeros(len(samples), np.int64)
        arrays = [
            None if own is None else np.ascontiguousarray(own, np.int64)
            for own in (samples, outputs, railed, *controls)
        ]
        pointers = (ctypes.c_void_p(None if own is None else own.ctypes.data) for own in arrays)
        self.library.run(state, ctypes.c_int64(len(samples)), ctypes.c_int64(start), *pointers)
        raw = state.raw
        unpacked = (
            int.from_bytes(raw[start : start + size], "little", signed=True)
            for start in range(0, len(packed), size)
        )
        starts = iter(np.frombuffer(raw[len(packed) :], np.uint32).tolist())
        for words in history:
            own = list(islice(unpacked, len(words) - 1))
            start = next(starts) if is_ring(len(own)) else 0
            words.extend([*own[start:], *own[:start], 0])
        return Answer(outputs, railed, bool(next(unpacked)))


@lru_cache(maxsize=32)
def compile_native(program: tuple[Step, ...], limits: bool = False) -> Native | None:
    compilers = (shutil.which(name) for name in (os.environ.get("CC", "cc"), "gcc", "clang"))
    compiler = next(filter(None, compilers), None)
    if compiler is None or sys.byteorder != "little":
        return None
    source = c_source([program], "model", limits)
    try:
        with tempfile.TemporaryDirectory(prefix="hdlfilt-", ignore_cleanup_errors=True) as folder:
            text = f"{_HEADERS}\n{source.state_type}\n{source.step}\n{_RUN}"
            Path(folder, "model.c").write_text(text, encoding="utf-8")
            # Vectorizing moves the states out of the registers, and halves the speed.
            flags = ["-O2", "-fno-tree-vectorize", "-shared", "-fPIC", f"-DLIMITS={limits:d}"]
            flags.append(f"-DCYCLE={cycle_of(program)}")
            flags.append(f"-DIN_PLACE={any(is_ring(step.depth) for step in program):d}")
            subprocess.run(
                [compiler, *flags, "model.c", "-o", "model.so"],
                cwd=folder,
                check=True,
                capture_output=True,
                timeout=_COMPILE_SECONDS,
            )
            return Native(ctypes.CDLL(str(Path(folder, "model.so"))), source.word_bytes)
    except (OSError, subprocess.SubprocessError) as error:
        log.warning("the C model could not be built, so the slower Python one runs: %s", error)
        return None
