"""Text in, checked values out. No physics."""
