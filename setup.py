"""Builds the kernels. Set SKFDR_BOUNDS_CHECKS=1 for ones that check every index."""

import os
import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = bool(os.environ.get("SKFDR_BOUNDS_CHECKS"))
# Python may have been built with -O2, which leaves loops unvectorised. A fused multiply-add would
# make ties depend on the processor.
flags = [] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
setup(
    ext_modules=cythonize(
        [Extension("*", ["skfdr/_kernels/*.pyx"], extra_compile_args=flags)],
        build_dir="build/checked" if checked else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "cpow": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
