"""One solve: its options, the run, and the answer in the user's terms."""
