"""Name the accelerator that JAX uses, or with --extra, the extra that NVIDIA's driver can run."""

import re
import shutil
import subprocess
import sys


def cuda_extra() -> str:
    """Return "cuda13" or "cuda12", or "" if there is no NVIDIA GPU."""
    if not shutil.which("nvidia-smi"):
        return ""
    status = subprocess.run(["nvidia-smi"], capture_output=True, text=True).stdout
    version = re.search(r"CUDA (?:UMD )?Version: *(\d+)", status)
    if not version:
        return ""
    query = ["nvidia-smi", "--query-gpu=compute_cap", "--format=csv,noheader"]
    capabilities = re.findall(r"\d+\.\d+", subprocess.run(query, capture_output=True, text=True).stdout)
    is_recent = min(map(float, capabilities), default=0) >= 7.5  # CUDA 13 dropped older GPUs
    return "cuda13" if int(version[1]) >= 13 and is_recent else "cuda12"


def main() -> None:
    if "--extra" in sys.argv:
        print(cuda_extra())
        return
    import jax

    device = jax.devices()[0]
    if device.platform == "cpu":
        sys.exit(
            "JAX finds no accelerator, so no device test was run. `make test-all` runs them on the CPU. "
            "For a GPU that is not NVIDIA's, install its JAX plugin in this environment."
        )
    print(f"Testing on {jax.device_count()} x {device.device_kind}, with jax {jax.__version__}.")


if __name__ == "__main__":
    main()
