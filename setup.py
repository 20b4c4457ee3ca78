"""Builds the kernels. Set SKFDR_BOUNDS_CHECKS=1 for ones that check every index."""

import os
import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = bool(os.environ.get("SKFDR_BOUNDS_CHECKS"))
flags = [
    "-O3",  # Python may have been built with -O2, which leaves loops unvectorised
    "-g0",
    "-ffp-contract=off",  # a fused multiply-add would make ties depend on the processor
    "-fno-math-errno",  # these two change no result: nothing reads errno or the exception flags
    "-fno-trapping-math",
] * (sys.platform != "win32")
libraries = ["m"] * (sys.platform != "win32")  # else glibc gives its old, slower exp and log
setup(
    ext_modules=cythonize(
        [Extension("*", ["skfdr/_kernels/*.pyx"], extra_compile_args=flags, libraries=libraries)],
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
