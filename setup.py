"""Builds the kernels. Set SKFDR_BOUNDS_CHECKS=1 for ones that check every index."""

import os
import sys
import sysconfig

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = bool(os.environ.get("SKFDR_BOUNDS_CHECKS"))
on_windows = sys.platform == "win32"
# One wheel serves every Python from 3.11 on. A free-threaded Python has no such stable interface.
stable_abi = not sysconfig.get_config_var("Py_GIL_DISABLED")
flags = [
    "-O3",  # Python may have been built with -O2, which leaves loops unvectorised
    "-g0",
    "-ffp-contract=off",  # a fused multiply-add would make ties depend on the processor
    "-fno-math-errno",  # these two change no result: nothing reads errno or the exception flags
    "-fno-trapping-math",
]
kernels = Extension(
    "*",
    ["skfdr/_kernels/*.pyx"],
    extra_compile_args=[] if on_windows else flags,
    libraries=[] if on_windows else ["m"],  # else glibc gives its old, slower exp and log
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if stable_abi else [],
    py_limited_api=stable_abi,
)
setup(
    ext_modules=cythonize(
        [kernels],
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
    options={
        "build_ext": {"parallel": os.cpu_count()},
        "bdist_wheel": {"py_limited_api": "cp311"} if stable_abi else {},
    },
)
