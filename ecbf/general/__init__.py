"""The paper's filters for any control-affine system."""
