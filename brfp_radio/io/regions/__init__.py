"""DS9 and CRTF regions."""
