"""The explorers. These modules load Matplotlib and ipywidgets, so they are imported only when one is made."""
