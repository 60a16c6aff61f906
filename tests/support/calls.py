"""The tclean calls in a text, as `brfp replay` reads them."""

from brfp_radio.io.pipeline.script.interpreter import interpret


def calls_in(text):
    """Return the calls that a text makes or may make."""
    return [each for each in interpret(text, {})[0] if each.is_reached]
