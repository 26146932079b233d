"""What the daemon does with a request, whichever transport brought it."""
