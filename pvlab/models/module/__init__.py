"""One module model from curves or key points at many conditions: the joint fit, and Sandia's."""
