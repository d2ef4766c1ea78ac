"""A bridge to a microcontroller on a serial line."""
