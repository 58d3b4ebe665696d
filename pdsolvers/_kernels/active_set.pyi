from pdsolvers._kernels.expansion import Expansion

class ActiveSet:
    def __init__(self, expansion: Expansion) -> None: ...
