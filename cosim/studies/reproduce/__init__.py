"""`pumpflex reproduce`: each paper's experiment, with our figures beside the paper's."""
