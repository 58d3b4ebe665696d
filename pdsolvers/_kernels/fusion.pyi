from pdsolvers._typing import Floats, Indices, Mask

def fuse(
    w: Floats, ends: Indices, signs: Floats, tight: Mask, zero: Mask, masses: Floats
) -> None: ...
