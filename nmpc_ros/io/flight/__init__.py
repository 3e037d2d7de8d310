"""The flight recorder: it keeps a controller's inputs and commands, and saves them as a bag."""
