"""One progress bar for terminals and notebooks."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm.auto import tqdm


def progress_bar(total: int, label: str, show: bool = True) -> tqdm:
    """Return a bar that appears only once the work has lasted a second, and leaves nothing behind."""
    from tqdm.auto import tqdm

    is_watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    return tqdm(total=total, desc=label, leave=False, delay=1.0, disable=not (show and is_watched))
