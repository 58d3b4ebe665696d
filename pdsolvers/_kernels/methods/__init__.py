"""The inner loops of the methods that read X by rows."""

from pdsolvers._kernels.methods.compiled import *  # noqa: F403
