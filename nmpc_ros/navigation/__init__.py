"""Where to go: routes, progress along them, and ways round what blocks them."""
