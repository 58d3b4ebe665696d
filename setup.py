"""Compile the kernels in pdsolvers/_kernels. The metadata is in pyproject.toml.

Each folder there is one extension module. That has a fixed cost of seconds to compile, so its
compiled.pyx includes several kernels.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("pdsolvers/_kernels")
CHECKED = os.environ.get("PDSOLVERS_CHECKED") == "1"
WINDOWS = sys.platform == "win32"

# No -ffast-math: it changes the floating-point mode of the whole process. No -march=native:
# row_ops.h picks the instruction set at run time.
if WINDOWS:
    compile_flags = ["/O2"]
else:
    compile_flags = ["-O3", "-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
    compile_flags.append("-falign-loops=32")  # or a short loop's speed depends on where it lands
# Cython's inlined shortcuts into the interpreter are slow to compile, and no loop calls it.
SHORTCUTS = "FAST_THREAD_STATE USE_DICT_VERSIONS USE_PYLIST_INTERNALS USE_PYLONG_INTERNALS"
macros = [(f"CYTHON_{name}", "0") for name in SHORTCUTS.split()]
# Cython checks memoryviews only; the sanitizer also checks the raw pointers.
sanitizer = ["-fsanitize=address", "-g"] if CHECKED else []

extensions = [
    Extension(
        f"pdsolvers._kernels.{source.parent.name}.compiled",
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in sorted(KERNELS.glob("*/*.h"))],
        define_macros=macros,
        extra_compile_args=compile_flags + sanitizer,
        extra_link_args=sanitizer,
    )
    for source in sorted(KERNELS.glob("*/compiled.pyx"))
]
# Cython's memoryview support is most of the compile time; build it once, not once per kernel.
SHARED = "pdsolvers._kernels._cython_support"
extensions.append(
    Extension(SHARED, ["_cython_support.c"], extra_compile_args=[] if WINDOWS else ["-O1", "-g0"])
)

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            # No kernel is pickled or introspected, and the code for that is slow to compile.
            "auto_pickle": False,
            "binding": False,
            "emit_code_comments": False,
            # No kernel has global state, and no two threads write through one of its objects.
            "freethreading_compatible": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
