"""The errors of the shapes package."""


class ShapeError(ValueError):
    """A shape cannot be made, or used, as asked."""


class ShapeFileError(ShapeError):
    """A file does not describe a shape. The message names the file, the cause and the line."""
