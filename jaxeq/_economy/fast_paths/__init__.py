"""A sweep's cheap first pass over scenarios of the pooled model."""
