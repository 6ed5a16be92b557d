"""The XLA flags that shorten compiling, which is most of the time that tests and examples take."""

import subprocess
import sys

# XLA aborts on a flag that it does not know, so each is first tried as an option, where it raises.
_PROBE = """
import jax
for name, value in {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}.items():
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        continue
    print(f"--{name}={value}".lower(), end=" ")
"""
# This saves a sixth of the compiling. XLA ignores an extra option that it does not know.
_NO_TILING = "--xla_backend_extra_options=xla_cpu_disable_tiled_emitter"


def quick_flags():
    """Those that this jaxlib has. Another process asks, since XLA reads its flags only once."""
    return subprocess.check_output([sys.executable, "-c", _PROBE], text=True) + _NO_TILING
