"""From item means to the scores that are saved, in a run and for new batches alike."""
