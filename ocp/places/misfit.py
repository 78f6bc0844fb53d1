"""The error for inputs that are each readable but do not fit together."""

from ocp.errors import InputError


class MisfitError(InputError):
    """`layer` is the flag of the input to look at, such as "roads", so that the caller can name its file."""

    def __init__(self, message: str, layer: str) -> None:
        super().__init__(message)
        self.layer = layer
