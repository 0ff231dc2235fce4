"""Devices by name."""

from typing import Any

import jax

from jaxmort.errors import JaxmortError, listing


def devices_named(wanted: Any) -> list[Any]:
    """None is every device of JAX's default kind, or the one that the user made the default."""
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
