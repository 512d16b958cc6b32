"""For nbval alone. Whether a cell lasts long enough to show its progress depends on the machine, so none does."""

import os

os.environ["TQDM_DISABLE"] = "1"
