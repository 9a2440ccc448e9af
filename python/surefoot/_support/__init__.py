"""Checks, frozen objects, display, archives and the runtime. Nothing here knows of a problem."""
