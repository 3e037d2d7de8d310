"""The controller, run again on the inputs that a bag holds."""
