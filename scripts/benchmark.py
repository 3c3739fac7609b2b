#!/usr/bin/env python3
"""The benchmark beside the peers, and the papers' study. See docs/benchmarks.md, or --helpfull."""

import sys
from pathlib import Path

if __name__ == "__main__":
    root = Path(__file__).resolve().parent.parent
    sys.path[:0] = [str(root), str(root / "kernels")]
    from absl import app, flags

    from benchmarks import main

    __doc__ = main.__doc__
    flags.adopt_module_key_flags(main)
    app.run(main.main)
