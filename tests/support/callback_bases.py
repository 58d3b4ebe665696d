"""The classes that scikit-learn 1.10 asks a callback to inherit. Earlier versions ask for none."""

try:
    from sklearn.callback import AutoPropagatedCallbackMixin, FitCallback
except ImportError:

    class AutoPropagatedCallbackMixin:
        pass

    class FitCallback:
        pass


__all__ = ["AutoPropagatedCallbackMixin", "FitCallback"]
