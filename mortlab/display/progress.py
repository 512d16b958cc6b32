"""One progress bar for terminals and notebooks."""

import sys
from typing import Any


def progress_bar(total: int, label: str, show: bool = True) -> Any:
    """It appears only once the work has lasted a second, and leaves nothing behind."""
    from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    return tqdm(total=total, desc=label, leave=False, delay=1.0, disable=not (show and watched))
