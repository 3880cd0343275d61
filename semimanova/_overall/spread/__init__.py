"""Whether groups differ in spread."""
