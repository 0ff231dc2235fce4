"""`jaxmort cache`."""

from typing import Annotated

from jaxmort.cli.options import flag
from jaxmort.engine.store import FOLDER_VARIABLE, Store, chosen_folder, size_limit
from jaxmort.errors import JaxmortError


def cache(clear: Annotated[bool, flag("Delete them all.", "--clear")] = False) -> None:
    """Show the stored programs, or clear them."""
    if (folder := chosen_folder()) is None:
        print(f"No programs are stored, because {FOLDER_VARIABLE} is off.")
        return
    if (store := Store.open()) is None:
        raise JaxmortError(f"{folder} is not a folder that you alone can write to.")
    if clear:
        store.shrink(0)
    sizes = [size for _, size in store.entries()]
    if clear and sizes:
        raise JaxmortError(f"{len(sizes)} programs in {folder} could not be deleted.")
    print(
        f"{len(sizes)} programs, {sum(sizes) / 1e6:.1f} of {size_limit() / 1e6:g} MB, in {folder}"
    )
