"""mortlab: models of the age pattern of mortality, for Jupyter."""

import lazy_loader as _lazy_loader

# Each name in __init__.pyi is imported when it is first used, so reading a file does not wait for the samplers.
_public_name, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from mortlab.support.source import installed_version

        return installed_version()
    if name not in __all__ and not name.startswith("_"):
        # It may be a subpackage, as in `mortlab.fitting.result.Fit`, which is there once the public names are.
        for public in __all__:
            _public_name(public)
        if name in globals():
            return globals()[name]
    return _public_name(name)
