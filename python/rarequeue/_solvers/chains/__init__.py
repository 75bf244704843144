"""Networks of phase-type laws as finite Markov chains: counting, building and solving them."""
