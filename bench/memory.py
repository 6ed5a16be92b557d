"""Peak memory of some work, in a process of its own."""

import subprocess
import sys

_SCRIPT = """
import re, jax, jax.numpy as jnp, numpy as np, jaxfactor as jf
from bench.panels import panel
jax.config.update("jax_enable_x64", True)
def status(name):
    return 1024 * int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
{prepare}
open("/proc/self/clear_refs", "w").write("5")
idle = status("VmRSS")
{work}
print(status("VmHWM") - idle)
"""


def peak_bytes(prepare, work):
    """What `work` adds to the peak, after `prepare`. NaN where Linux's counters are missing."""
    if sys.platform != "linux":
        return float("nan")
    script = _SCRIPT.format(prepare=prepare, work=work)
    return int(
        subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, check=True).stdout
    )
