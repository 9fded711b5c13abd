"""Models with parameters, whatever their format: passes over them, and binding values to them."""
