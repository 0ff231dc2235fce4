"""Look up JAX's devices by name, and the memory that they offer."""

import functools
from typing import Any

import jax

from jaxmort.errors import JaxmortError, listing

# A device that does not report its memory is taken to have 12 GiB, as ordinary graphics cards do.
_ASSUMED_BYTES = 12 << 30


def devices_named(wanted: Any) -> list[Any]:
    """Return the devices that a name such as `"gpu:1"`, a device or a list of these stands for.

    None stands for the user's default device if one is set, and otherwise for all of JAX's default
    kind.
    """
    if wanted is None:
        default = jax.default_device.value
        return jax.local_devices() if default is None else devices_named(default)
    if isinstance(wanted, jax.Device):
        return [wanted]
    if isinstance(wanted, list | tuple) and wanted:
        return [device for each in wanted for device in devices_named(each)]
    kind, _, index = str(wanted).partition(":")
    try:
        found = jax.local_devices(backend=kind)
        return [found[int(index)]] if index else found
    except (RuntimeError, IndexError, ValueError):
        present = listing(
            f"{each.platform}:{index}" for index, each in enumerate(jax.local_devices())
        )
        hint = " For an NVIDIA card, install the extra jaxmort[cuda]." * (kind in ("gpu", "cuda"))
        raise JaxmortError(f"There is no device {wanted!r}; JAX sees {present}.{hint}") from None


@functools.cache
def usable_bytes(device: Any) -> int:
    """Return the memory that one batch may take, which is a third of the device's."""
    return (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_BYTES) // 3
