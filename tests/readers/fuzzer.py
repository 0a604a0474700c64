"""Damage the samples at random. Each must give values or our own error.

Run this file with a number of seconds for a long search.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import ddhalo
from ddhalo.readers.references import read

sys.path.append(str(Path(__file__).parents[1]))
from readers.samples import SAMPLES

KINDS = ("events", "counts", "edges", "table", "matrix")
TOKENS = [
    *b"nan inf -1 1e999 1e308 0 , ; # \" ' [ ] { } : - * &a *a % True ~ <<".split(),
    *(b"\n", b"\n\n", b"\r", b"\t", b" ", b"\0", b"\xff\xfe", b"9" * 400, b"[" * 2000),
    b"!!python/object/apply:os.getcwd []",
]
OPTIONS = {
    "column": [0, 1, -1, 7, "E", "eff", "", ["E", "eff"], [1, 0], [0, "eff"], []],
    "object": ["a", "run", "run/E", "/", "table"],
    "block": [0, 1, -1, "cuts", ""],
    "select": [{"E": [3, None]}, {"ok": False}, {"eff": [5, 6]}, {0: [0, 9]}],
    "unit": ["eV", "GeV"],
    "decimal": [",", "."],
}


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(4)):
        start = rng.integers(len(content) + 1)
        end = start + rng.choice([0, 1, 1, 3, 20, len(content)])
        pieces = [b"", rng.bytes(end - start), content[: rng.integers(40)]]
        content[start:end] = [*pieces, *[TOKENS[rng.integers(len(TOKENS))]] * 3][
            rng.integers(6)
        ]
    return content


def attempt(seed, folder):
    """Returns whether the file gave values."""
    rng = np.random.default_rng(seed)
    name = list(SAMPLES)[rng.integers(len(SAMPLES))]
    content, reference = SAMPLES[name]
    (folder / name).write_bytes(damaged(content, rng))
    changes = {
        k: v[rng.integers(len(v))] for k, v in OPTIONS.items() if rng.random() < 0.12
    }
    kind = "table" if rng.random() < 0.6 else rng.choice(KINDS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ddhalo.DDHaloWarning)
        try:
            found = read(
                {"file": name, **reference, **changes}, kind, folder, False, ""
            )
        except ddhalo.InputError as error:
            message = str(error)
        else:
            assert np.isfinite(found[:2]).all(), seed
            return True
    assert name in message, seed
    return False


if __name__ == "__main__":
    end, seed, slowest = time.monotonic() + float(sys.argv[1]), 10_000, 0.0
    with tempfile.TemporaryDirectory() as folder:
        while (start := time.monotonic()) < end:
            Path(folder, "seed").write_text(str(seed := seed + 1))  # in case of a crash
            try:
                attempt(seed, Path(folder))
            except Exception as error:
                print(f"seed {seed}: {error!r:.200}", flush=True)
            slowest = max(slowest, time.monotonic() - start)
    print(f"{seed - 10_000} files, the slowest in {slowest:.2f} s")
